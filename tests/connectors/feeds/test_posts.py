"""Exports of posts, by the command, the route, `send` and Python."""

import json
from datetime import UTC, date, datetime

import click
import pandas as pd
import pytest
from click.testing import CliRunner

from benchmarks.stories import Press, b_cubed, edge_scores, write_export
from netcover import Service, read_posts, submit_posts
from netcover.connectors._cli._commands import _posts, _send
from netcover.connectors._feeds._markers._tracker import kind_of
from netcover.stream._contracts import Unavailable
from netcover.stream._store._recovery import read_kept
from netcover.stream._store._writer import Store
from tests.blogs import EPOCH, Post, rss
from tests.programs import ROOT, eventually
from tests.services import running

EXAMPLE = ROOT / "examples" / "posts.csv"
QUOTE = "we will mend the sea wall before winter"
POSTS = [
    {
        "source": "Harbour",
        "time": EPOCH + 60.25,
        "title": "Sea wall will be mended, mayor promises",
        "text": f'<p><q>{QUOTE}</q>,\n<a href="https://m.gazette.example/1">says</a> she #SeaWall',
        "url": "https://harbour.example/7",
    },
    {
        "source": "gazette",
        "time": EPOCH + 0.5,
        "title": "Mayor promises to mend sea wall",
        "text": f'The mayor said "{QUOTE}" #seawall',
        "url": "https://gazette.example/1",
    },
]
SHARED = {
    "links": "https://gazette.example/1",
    "hashtags": "#seawall",
    "phrases": f'"{QUOTE}"',
    "stories": "story: Mayor promises to mend sea wall (2023-11-14 22:13)",
}
REPORTS = [
    *((marker, "gazette", EPOCH + 0.5) for marker in SHARED.values()),
    *((marker, "Harbour", EPOCH + 60.25) for marker in ("https://harbour.example/7", *SHARED.values())),
]


def run(*arguments, command=_posts.command, input=None):
    return CliRunner().invoke(
        command, list(map(str, arguments)), input, standalone_mode=False, catch_exceptions=False
    )


def printed(*arguments, input=None):
    return [tuple(json.loads(line).values()) for line in run(*arguments, input=input).stdout.splitlines()]


def lines(posts):
    return "\n".join(map(json.dumps, posts))


def post(service, posts):
    return service.client.post("/posts", content=lines(posts)).raise_for_status().json()


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "tsv": lambda table, path: table.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "csv.gz": lambda table, path: table.to_csv(path, index=False, sep=";"),
    "json": lambda table, path: table.to_json(path, orient="records", indent=2),
    "jsonl": lambda table, path: table.to_json(path, orient="records", lines=True),
    "parquet": lambda table, path: table.to_parquet(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_every_format_gives_the_same_reports(tmp_path, ending):
    WRITERS[ending](pd.DataFrame(POSTS), path := tmp_path / f"posts.{ending}")
    assert printed(path) == list(read_posts(path)) == REPORTS


@pytest.mark.parametrize(
    ("names", "flags"),
    [
        ("Outlet,Published At,Headline,Body,Link", ""),
        ("screen_name,created_at,subject,full_text,permalink", ""),
        ("a,b,c,d,e", "--source a --time b --title c --text d --address e"),
    ],
)
def test_columns_by_their_usual_names_or_by_flags(names, flags):
    table = pd.DataFrame(POSTS).set_axis(names.split(","), axis=1)
    assert printed(*flags.split(), input=table.to_csv(index=False)) == REPORTS


def test_python_takes_mappings_and_tables_with_any_kind_of_time():
    dated = [row | {"time": datetime.fromtimestamp(row["time"], UTC)} for row in POSTS]
    in_ms = [row | {"time": 1000 * row["time"]} for row in POSTS]
    for posts in (POSTS, dated, in_ms, pd.DataFrame(dated)):
        assert list(read_posts(posts)) == REPORTS


@pytest.mark.parametrize("kind", SHARED)
def test_each_kind_can_be_switched_off_and_the_summary_counts_the_rest(kind):
    assert printed(f"--no-{kind}", input=lines(POSTS)) == [r for r in REPORTS if kind_of(r[0]) != kind]
    counts = {"links": "1 link", "phrases": "1 phrase", "hashtags": "1 hashtag", "stories": "1 story"}
    del counts[kind]
    summary = f"shared by two or more sources: {', '.join(counts.values())}\n"
    assert run(f"--no-{kind}", input=lines(POSTS)).stderr.endswith(summary)


def test_a_source_reports_a_marker_each_time_and_shares_it_with_nobody():
    export = "url,time,text\n" + "".join(
        f"www.one.example/,{at},#tag https://a.example/1\n" for at in range(4)
    )
    markers = ("https://a.example/1", "#tag")
    assert printed(input=export) == [(marker, "one.example", at) for at in range(4) for marker in markers]
    assert "no marker is shared by two or more sources" in run(input=export).stderr


@pytest.mark.parametrize(
    ("days", "second"),
    [
        (["2023-11-15"], 86399),
        ([date(2023, 11, 15)], 86399),
        (["2023-11-15T00:00Z", "2023-11-16T00:00Z"], 86399),
        (["2023-11-15T00:00Z"], 0),
        (["2023-11-15T00:00Z", "2023-11-16T07:00Z"], 0),
    ],
)
def test_a_day_alone_counts_from_its_end(days, second):
    posts = [{"source": "a", "time": day, "text": "#tag"} for day in days]
    reports = read_posts([*posts, {"source": "b", "time": "2023-11-15T09:00Z", "text": "#tag"}])
    assert min(time for _, node, time in reports if node == "a") == 1_700_006_400 + second


def test_numbers_that_are_no_seconds_of_our_age():
    export = "source,time,text\na,{},#tag\n"
    assert "as seconds; if they count days" in run(input=export.format(45729.5)).stderr
    for time, flags in ((45729.5, ["--time-unit", "spreadsheet"]), (20250313120000, [])):
        assert printed(*flags, input=export.format(time)) == [("#tag", "a", 1741867200)]


def test_a_service_that_learns_from_a_log_takes_no_posts(tmp_path):
    with Service(tmp_path, model="events") as service, pytest.raises(ValueError, match="takes no posts"):
        submit_posts(service, POSTS)


@pytest.mark.parametrize(
    ("export", "message"),
    [
        ("source,text\na,b\n", "posts need times"),
        ("source,time\na,1\n", "no column is known to hold the title or the text"),
        ("source,time,text\na,1,#tag\n,2,#tag\n", "line 3: the source is missing"),
        ("source,time,text\na,1,#tag\nb,soon,#tag\n", "line 3: the time 'soon'"),
    ],
)
def test_bad_input_is_named(export, message):
    with pytest.raises(ValueError, match=message):
        run(input=export)
    if "line" in message:
        assert printed("--skip-bad", input=export) == [("#tag", "a", 1)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--posts", "--kafka", "127.0.0.1:1"], "posts go by --url"),
        (["--title", "t", "--url", "http://127.0.0.1:1"], "--title needs --posts"),
        (["--posts", "--marker", "m", "--url", "http://127.0.0.1:1"], "--marker does not apply to posts"),
    ],
)
def test_usage_errors_of_send(arguments, message):
    with pytest.raises(click.UsageError, match=message):
        run(*arguments, command=_send.command)


def test_the_route_rejects_posts_by_their_place_and_takes_a_repeat_as_before(tmp_path):
    bad = [{"text": "#a", "time": EPOCH}, {"source": "b", "text": "#b"}, POSTS[0] | {"time": 4e9}, 7]
    with running(tmp_path, "--model", "cover", "--window", "30d") as service:
        reply = post(service, [bad[0], POSTS[0], *bad[1:], POSTS[1]])
        assert (reply["accepted"], reply["seq"]) == (2, len(REPORTS))
        reasons = {rejection["index"]: rejection["reason"] for rejection in reply["rejected"]}
        assert list(reasons) == [0, 2, 3, 4]
        assert ["source" in reasons[0], "time" in reasons[2], "--max-skew" in reasons[3]] == [True] * 3
        network = service.network()["edges"]
        assert network == [{"source": "gazette", "target": "Harbour", "gain": 4}]
        assert post(service, POSTS)["accepted"] == 2
        assert service.network()["edges"] == network
        assert service.client.post("/posts", content="no JSON").status_code == 400

        (stray,) = post(service, [POSTS[0] | {"time": EPOCH + 400 * 86400}])["rejected"]
        assert "set aside" not in stray["reason"]
        assert service.network()["edges"] == network


def test_stamps_keep_the_order_of_a_request_and_a_gap_cuts_no_posts(tmp_path):
    with running(tmp_path, "--model", "cover", "--stamp", "--gap", "1s") as service:
        post(service, [{"source": source, "text": "#tag"} for source in "ba"])
        assert service.network()["edges"] == [{"source": "b", "target": "a", "gain": 1}]
    assert {marker for marker, _, _ in read_kept(tmp_path)} == {"#tag"}


def test_send_gives_a_service_what_the_command_prints_through_a_restart(tmp_path):
    header, *rows = EXAMPLE.read_text(encoding="utf-8").splitlines(keepends=True)
    (tmp_path / "first.csv").write_text("".join([header, *rows[:12][::-1]]), encoding="utf-8")
    for file, input in ((tmp_path / "first.csv", None), ("-", "".join([header, *rows[12:]]))):
        with running(tmp_path / "state") as service:
            said = run(file, "--posts", "--url", service.url, command=_send.command, input=input).stderr
    assert f"sent {len(rows) - 12} posts" in said
    assert sorted(read_kept(tmp_path / "state")) == sorted(printed(EXAMPLE))


def test_posts_that_were_not_committed_teach_nothing(tmp_path, monkeypatch):
    def refuse(*_):
        raise Unavailable("the disk is full")

    with Service(tmp_path) as service:
        with monkeypatch.context() as patch:
            patch.setattr(Store, "commit", refuse)
            with pytest.raises(OSError, match="the disk is full"):
                submit_posts(service, POSTS[:1])
        assert submit_posts(service, pd.DataFrame(POSTS)) == (2, [], len(REPORTS))
    assert sorted(read_kept(tmp_path)) == sorted(REPORTS)


def test_feeds_and_the_route_share_their_stories(server, tmp_path):
    server.pages["/"] = rss([Post(None, title=POSTS[1]["title"])])
    (tmp_path / "list").write_text(server.url)
    with running(tmp_path / "state", "--feeds", tmp_path / "list", "--model", "cover") as service:
        eventually(lambda: service.metric("netcover_feeds", state="ok"))
        post(service, POSTS[:1])
        assert service.network()["edges"] == [{"source": server.host, "target": "Harbour", "gain": 1}]


def test_the_network_of_a_press_that_shares_no_links(tmp_path):
    press = Press(outlets=15)
    articles = press.articles(2500)
    reports = printed(write_export(articles[::-1], tmp_path / "press.csv"))
    assert {kind_of(marker) for marker, _, _ in reports} == {"stories"}
    markers = {(node, time): marker for marker, node, time in reports}
    found = [markers.get(article[:2]) for article in articles]
    assert [story is None for story in found] == [article.story is None for article in articles]
    assert min(b_cubed(found, [article.story for article in articles])) > 0.9
    assert min(edge_scores(reports, press.edges)) >= 0.9
