import pytest

from netcover.connectors._feeds._fetching._subscriptions import feeds_of, read_list

ONE, TWO = "https://one.example/rss?a=1,2&region=eu", "http://two.example/caf%C3%A9.xml"
LIST = f"{ONE}\nhttp://two.example/café.xml\n"
OPML = """<?xml version="1.0"?><opml version="2.0"><body><outline text="Crème > brûlée">
  <outline text="One" htmlUrl="https://one.example/" xmlUrl="https://one.example/rss?a=1,2&amp;region=eu"/>
  <!-- <outline xmlUrl="https://off.example/"/> -->
  </outline><outline xmlurl='http://two.example/café.xml' type='rss'/></body></opml>"""


def read(tmp_path, content, warn=pytest.fail):
    path = tmp_path / "feeds"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_list(path, warn)


@pytest.mark.parametrize("text", [LIST, OPML])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_however_it_was_saved(tmp_path, text, newline, encoding):
    assert read(tmp_path, text.replace("\n", newline).encode(encoding)) == [ONE, TWO]


@pytest.mark.parametrize(
    "text",
    [
        OPML.replace("&amp;", "&"),
        f"# https://off.example/\n\n  {ONE}\t# weekly, see https://one.example/\n\u00a0{TWO}#top\u200b",
        f'My feeds\n\nurl\n"{ONE}",,\n,,\n{TWO};\n',
        f'Name,Site,Feed URL\n"One, the",https://one.example/,"{ONE}"\nTwo,http://two.example/,{TWO}',
        f"url;name\n{ONE};One\n{TWO};Two",
        f'{ONE} "~One" news\n- Two <{TWO}>',
        f"{ONE},{TWO}",
        f"{ONE.removeprefix('https://')}\n{TWO.replace('http', 'feed')}",
    ],
)
def test_however_it_was_typed(tmp_path, text):
    assert read(tmp_path, text) == [ONE, TWO]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# nothing yet\n", "it lists no feeds"),
        ("ftp://me:secret@a.example/feed?token=secret", "line 1: 'ftp://…a.example/feed[?]…' is no http"),
        ("https://me:se/cr?et@a.example/feed", "line 1: 'https://…' is no http"),
        ("https://me:se/cret@a.example/feed", "line 1: 'https://…a.example/feed' is no http"),
        (OPML[:-10], "cut short"),
        ("<opml><body/></opml>", "no outline has an xmlUrl"),
        ('<?xml version="1.0"?><rss/>', "not OPML"),
        (b"PK\x03\x04", "not plain text"),
    ],
)
def test_a_bad_list_is_refused_with_the_place_and_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"feeds: .*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (f"{ONE}\n\nmy favourite\n", "line 3: 'my favourite' is no http or https address"),
        (f"{ONE}\nme:secret@a.example/feed", "line 2: '…a.example/feed' is no http"),
        (OPML.replace("http://two", "file://two"), "line 4: 'file://two"),
        (OPML.replace("http://two.example", ""), "line 4: '/café.xml'"),
        (OPML.replace("http://two.example", "http://[two"), "line 4: 'http://[two"),
    ],
)
def test_one_bad_address_is_named_and_the_rest_is_read(tmp_path, content, warning):
    warnings = []
    assert read(tmp_path, content, warnings.append) == [ONE]
    assert [warning in said and said.endswith("it is skipped") for said in warnings] == [True]


def test_a_node_is_the_host_unless_feeds_share_one():
    nodes = {
        "https://me:secret@www.one.example/feed?token=secret": "one.example",
        "http://one.example:8080/feed": "one.example:8080",
        "https://xn--bcher-kva.example/rss": "bücher.example",
        "https://many.example/ann/": "many.example/ann",
        "https://www.many.example/feed?user=bo&api_key=secret": "many.example/feed?user=bo",
        "https://many.example/feed?user=cy": "many.example/feed?user=cy",
    }
    assert {feed.url: feed.node for feed in feeds_of(nodes)} == nodes


def test_feeds_that_differ_only_in_a_secret_get_names_without_it():
    nodes = {feed.node for feed in feeds_of(f"https://a.example/feed?token=secret{n}" for n in range(2))}
    assert len(nodes) == 2
    assert "secret" not in str(nodes)


def test_a_feed_listed_twice_is_one():
    assert len(feeds_of(["https://one.example/feed", "http://www.one.example/feed/"])) == 1


def test_a_feed_keeps_its_name_when_a_neighbour_is_added():
    (old,) = feeds_of(["https://many.example/ann"])
    feeds = feeds_of(["https://many.example/bo", old.url], {old.key: old.node})
    assert [feed.node for feed in feeds] == ["many.example/bo", "many.example"]
