import json

import click
import pytest
from click.testing import CliRunner

from netcover.connectors._cli._commands._feeds import command
from tests.blogs import EPOCH, FeedServer, Post, json_feed, rss
from tests.guides import follow
from tests.programs import ROOT, free_port

POST = Post("https://blog.example/a", "“Otters are back in the canal” #Café", title="Otters return at last")
MARKERS = {
    "links": "https://blog.example/a",
    "hashtags": "#café",
    "phrases": '"otters are back in the canal"',
    "stories": "story: Otters return at last (2023-11-14 22:13)",
}


def run(*arguments):
    return CliRunner().invoke(
        command, list(map(str, arguments)), standalone_mode=False, catch_exceptions=False
    )


@pytest.mark.parametrize("kind", MARKERS)
def test_each_kind_can_be_switched_off(server, kind):
    server.pages["/"] = rss([POST])
    printed = [json.loads(line) for line in run(server.url, f"--no-{kind}").stdout.splitlines()]
    markers = [marker for other, marker in MARKERS.items() if other != kind]
    assert printed == [{"marker": marker, "node": server.host, "time": EPOCH} for marker in markers]


def test_undated_entries_of_one_poll_tie(server, tmp_path):
    server.pages["/"] = json_feed([Post(None, "#tag", None)])
    with FeedServer(server.pages) as other:
        (tmp_path / "list").write_text(other.url)
        one, two = map(json.loads, run(server.url, "--feeds", tmp_path / "list").stdout.splitlines())
    assert (one["time"], {one["node"], two["node"]}) == (two["time"], {server.host, other.host})


def test_it_fails_only_if_no_feed_was_read(server):
    server.pages["/empty"] = rss([])
    said = run(f"{server.url}/empty", f"{server.url}/missing").stderr
    assert "read 1 of 2 feeds: 0 reports" in said
    assert f"{server.host}/empty: the feed has no entries" in said
    with pytest.raises(ValueError, match="no feed could be read"):
        run(f"{server.url}/missing")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give the address of a feed"),
        ([__file__], "is a file, not an address; for a list of feeds use --feeds"),
        (["blogs.opml"], "is a file, not an address"),
        (["file:///feed.xml"], "is no http or https address"),
        (["--no-links", "--no-phrases", "--no-hashtags", "--no-stories"], "leave no markers"),
        (["--no-stories", "--embeddings", "x"], "serve only to find stories"),
        (["--feed-timeout", "0"], "must be above 0"),
    ],
)
def test_usage_errors(arguments, message):
    with pytest.raises(click.UsageError, match=message):
        run(*arguments)


def test_the_guide(tmp_path):
    port = str(free_port())
    folder = tmp_path / "examples" / "feeds"
    folder.mkdir(parents=True)
    for example in (ROOT / "examples" / "feeds").iterdir():
        (folder / example.name).write_bytes(example.read_bytes().replace(b"8000", port.encode()))
    (folder.parent / "posts.csv").symlink_to(ROOT / "examples" / "posts.csv")
    follow("docs/feeds.md", tmp_path, ports=[8642], replace={"8000": port})
