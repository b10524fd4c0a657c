import codecs
import json
import time

import pytest

from netcover.connectors._feeds._fetching._entries import Document, FeedError
from netcover.connectors._feeds._fetching._formats import read_entries
from tests.blogs import EPOCH, FORMATS, Post, atom, rss

URL = "https://feeds.example/blog/feed"
POST = Post(
    "http://www.blog.example/2024/one/?utm_source=rss",
    '<a href="../two/">Two</a>: “the café will open again” #Crème <a href="/2024/one#more">More</a>',
)


def read(body, charset=None):
    return read_entries(Document(URL, body.encode() if isinstance(body, str) else body, charset))


def check(entries):
    (entry,) = entries
    assert (entry.time, entry.post.own) == (EPOCH, "https://blog.example/2024/one")
    assert entry.post.links == ["https://blog.example/2024/two"]
    assert (entry.post.phrases, entry.post.hashtags) == (["the café will open again"], ["#crème"])


@pytest.fixture
def far_from_utc(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "XXX-9")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.usefixtures("far_from_utc")
@pytest.mark.parametrize("write", FORMATS)
def test_the_three_formats_give_the_same_entry(write):
    check(read(write([POST])))
    assert read(write([])) == []


@pytest.mark.parametrize(
    ("encoding", "declared", "header"),
    [
        ("utf-8-sig", None, None),
        ("utf-16", None, "utf-8"),
        ("utf-16-be", "utf-16", None),
        ("utf-32", None, None),
        ("cp1252", "ISO-8859-1", None),
        ("cp1252", "utf-8", "utf-8"),
        ("utf-8", "utf-16", "iso-8859-1"),
        ("mac-roman", None, "macintosh"),
        ("gb18030", "gb2312", "nonsense"),
        ("cp1252", "hex", "idna"),
    ],
)
def test_encodings_and_wrong_labels(encoding, declared, header):
    text = rss([POST]).replace("?>", f' encoding="{declared}"?>' if declared else "?>")
    check(read(text.encode(encoding), header))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda feed: b"\n<b>Warning</b>: headers already sent\n" + codecs.BOM_UTF8 + feed,
        lambda feed: feed.replace(b"Blog", b"Fish & chips&nbsp;\x0b\xff"),
        lambda feed: feed.replace(b"A post", b"&#xD83D;&#56832;&#99999999;"),
        lambda feed: feed.replace(b"</channel></rss>", b"<item><link>https://blog.example/cut</link><descr"),
        lambda feed: feed.replace(b"A post", b"&#%s; &lt;b>&amp;#%s;&lt;/b>" % (b"9" * 5000, b"9" * 5000)),
        lambda feed: feed + b"<!-- cached --><script></script>",
    ],
)
def test_a_malformed_feed_gives_its_good_entries(spoil):
    check(read(spoil(rss([POST]).encode())))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("gap", ["", "\n", "<!-- <rss> -->"])
def test_entities_are_not_expanded(tmp_path, encoding, gap):
    (tmp_path / "private").write_text("#outside")
    declarations = [
        '<!ENTITY plain "#expanded">',
        '<!ENTITY nested "&plain; &plain;">',
        f'<!ENTITY file SYSTEM "{(tmp_path / "private").as_uri()}">',
    ]
    feed = atom([Post("https://blog.example/a", "#kept REFERENCES")])
    text = f"{gap}<!DOCTYPE feed [{gap}{gap.join(declarations)}]>{feed}"
    (entry,) = read(text.replace("REFERENCES", "&plain; &nested; &file;").encode(encoding))
    assert entry.post.hashtags == ["#kept"]


def test_atom_with_a_base_xhtml_related_links_and_only_an_update_time():
    (entry,) = read("""<feed xmlns="http://www.w3.org/2005/Atom" xml:base="https://blog.example/x/"><entry>
        <id>tag:blog.example,2023:1</id><link href="posts/one"/><link rel="via" href="https://via.example/a"/>
        <link rel="enclosure" href="a.mp3"/><updated>2023-11-14T23:13:20+01:00</updated>
        <category term="News"/><category term="#Tagged"/>
        <content type="xhtml"><div xmlns="http://www.w3.org/1999/xhtml"><a href="two">2</a></div></content>
        </entry></feed>""")
    assert (entry.time, entry.post.own, entry.post.hashtags) == (
        EPOCH,
        "https://blog.example/x/posts/one",
        ["#tagged"],
    )
    assert entry.post.links == ["https://via.example/a", "https://blog.example/x/two"]


@pytest.mark.parametrize("write", FORMATS[1:])
@pytest.mark.parametrize("date", ["0000-00-00", "0000-11-14", "0001-01-01", "1970-01-01"])
def test_a_stand_in_for_a_date_is_no_date(write, date):
    assert [entry.time for entry in read(write([POST]).replace("2023-11-14", date))] == [None]


@pytest.mark.parametrize(
    ("element", "own"),
    [
        ("<guid>17</guid>", None),
        ("<guid>http://blog.example/17</guid>", "https://blog.example/17"),
        ("<guid>17</guid><link>a/17</link>", "https://feeds.example/blog/a/17"),
        ("<link>#17</link>", URL),
    ],
)
def test_an_entrys_own_link_is_no_bare_id_and_inherits_no_secret(element, own):
    feed = f"<rss><channel><item>{element}</item></channel></rss>"
    assert [entry.post.own for entry in read_entries(Document(f"{URL}?token=secret", feed.encode()))] == [own]


def test_rss_1_with_full_content():
    (entry,) = read("""<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"
        xmlns="http://purl.org/rss/1.0/" xmlns:dc="http://purl.org/dc/elements/1.1/"
        xmlns:content="http://purl.org/rss/1.0/modules/content/"><item rdf:about="https://blog.example/a">
        <link>https://blog.example/a</link><dc:date>2023-11-14T22:13:20Z</dc:date>
        <content:encoded><![CDATA[<a href="/b">b</a>]]></content:encoded></item></rdf:RDF>""")
    assert (entry.time, entry.post.own, entry.post.links) == (
        EPOCH,
        "https://blog.example/a",
        ["https://blog.example/b"],
    )


def test_json_feed_with_plain_text_and_odd_values():
    items = [
        {
            "id": 1,
            "external_url": "https://a.example/1",
            "content_text": "<i> https://b.example/2 \ud83d #tag",
        },
        {"id": None, "url": ["x"], "title": {}, "tags": 3, "date_published": "soon"},
        {"date_published": "0001-01-01T00:00:00Z", "title": "Old"},
        "no item",
    ]
    first, *others = read(json.dumps({"items": items}))
    assert (first.post.links, first.post.hashtags) == (
        ["https://a.example/1", "https://b.example/2"],
        ["#tag"],
    )
    assert [(entry.time, entry.post.own) for entry in others] == [(None, None)] * 2


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (" \n", "the answer is empty"),
        ("Service unavailable", "not RSS, Atom or JSON Feed"),
        (
            '<html><link href="/rss" rel="alternate" type="application/rss+xml">',
            "a web page, not a feed; it gives its feed as https://feeds.example/rss",
        ),
        ("<rss><channel><item><title>Cut", "the XML is broken"),
        ('{"items": [', "the JSON is broken"),
        ('{"error": 1}', "no JSON Feed"),
        ('{"items": ' + "[" * 64 + "]" * 64 + "}", "deeper than the limit of 64"),
    ],
)
def test_what_is_no_feed_is_named(body, reason):
    with pytest.raises(FeedError, match=reason):
        read(body)
