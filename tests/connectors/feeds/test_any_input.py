"""Whatever a post, a feed or a list of feeds holds, it is read in linear time or gets our own error."""

import gzip
import json
import random
import zlib
from contextlib import suppress
from io import BytesIO

import pytest

from netcover import read_posts
from netcover.connectors._feeds._fetching._compression import decompressed
from netcover.connectors._feeds._fetching._entries import Document, FeedError
from netcover.connectors._feeds._fetching._formats import read_entries
from netcover.connectors._feeds._fetching._subscriptions import feeds_of, read_list
from netcover.connectors._feeds._markers._links import canonical
from netcover.core._reports import check_id

from .test_platforms import DOCUMENTS, RECORDS
from .test_posts import lines

LINK = "https://a.example/2025/03/story"
MARKUP = r"""
    < > </ /> <!-- --> <![ <![CDATA[ ]]> <? <a <p> </p> <q> <blockquote> <script> <iframe href= src= rel=
    & &amp; &# &#x &#0; &#xD800; &#99999999999; ; " ' “ ” « ‘ [ ] ( ) ]( \ _ ` # % %ff @ : / // ? = . , { }
    http:// https:// http://[ https://a.example :99999 xn-- google.com/url?q= web.archive.org/web/ /amp
    null [] {} 1e999 0 -1 99999999999999999999 2025-03-17 T25:61 +99:99 é ℀ 语 İ
    <item> </item> <entry> <link> <title> xml:base=
"""
PIECES = [*MARKUP.split(), " ", "\n", "\r", "\0", "\ud800", "\u0301", "\u200b", "the river is rising fast"]
TEXT = f'<p>"The river is rising fast" <a href="{LINK}">#flood</a> [here]({LINK}_2)'
FEEDS = [
    f"""<?xml version="1.0" encoding="utf-8"?><rss><channel><language>zh-cn</language>
    <item><title>Flood</title>
    <link>{LINK}</link><guid>7</guid><pubDate>Mon, 03 Mar 2025 14:15:00 CST</pubDate><category>a</category>
    <source url="{LINK}">b</source><description><![CDATA[{TEXT}]]></description></item></channel></rss>""",
    f"""<feed xmlns="http://www.w3.org/2005/Atom" xml:base="https://a.example/"><entry><id>7</id>
    <link rel="via" href="/1"/><link href="/2"/><updated>2025-03-03T14:15:00Z</updated>
    <content type="xhtml" xml:base="b/"><div>{TEXT}</p></div></content></entry></feed>""",
    json.dumps({"items": [{"id": 7, "url": LINK, "content_html": TEXT, "date_published": "2025-03-03"}]}),
    '<html><link type="application/rss+xml" href="https://a.example/feed">',
]
LISTS = [
    f'<opml><!-- all --><outline xmlUrl="{LINK}?a=1&amp;b=2"/></opml>',
    f"name,feed url\nA,{LINK}\nB,https://ann:secret@b.example:8080/rss # new\n",
]


def damaged(samples, count):
    """Bytes that are nearly right reach further into a parser than random ones."""
    rng = random.Random(count)
    for _ in range(count):
        data = rng.choice(samples)
        data = data.encode() if isinstance(data, str) else data
        for _ in range(rng.randint(1, 4)):
            at = rng.randint(0, len(data))
            new = "".join(rng.choices(PIECES, k=rng.randint(0, 3))).encode(errors="surrogatepass")
            new = rng.randbytes(rng.randint(1, 9)) if rng.random() < 0.1 else new
            data = data[:at] + new + data[at + rng.choice([0, 0, 1, 5, 40]) :]
        yield data


def test_any_text_and_address_give_valid_markers():
    texts = [data.decode(errors="replace") for data in damaged([TEXT, LINK, f"_{LINK}_ [a]({LINK})"], 1500)]
    posts = [
        {"source": "a", "time": 1.7e9, "title": texts[at - 1], "text": text, "url": texts[at - 2]}
        for at, text in enumerate(texts)
    ]
    markers = {marker for marker, _, _ in read_posts(posts, stories=False)}
    assert len(markers) > 100
    assert all(check_id(marker, "marker") == marker for marker in markers)
    assert all(link.isascii() for link in filter(None, map(canonical, texts)))


def test_any_bytes_in_a_platform_s_export_give_reports_or_an_error_that_names_it():
    exports = [lines(map(make, range(3))) for make in RECORDS]
    exports += [lines(documents) for documents, _ in DOCUMENTS.values()]
    reports, errors = 0, []
    for data in damaged(exports, 300):
        file = BytesIO(data)
        file.name = "export"
        try:
            reports += len(read_posts(file, skip_bad=True))
        except ValueError as error:
            errors.append(str(error))
    assert reports > 300
    assert [error for error in errors if not error.startswith(("export: ", "export, "))] == []


def test_any_bytes_give_entries_or_a_feed_error():
    read = 0
    overlapping = FEEDS[0].replace("<link>", "<link></item>").encode()
    for body in (overlapping, FEEDS[1].replace("b/", "http://[").encode(), *damaged(FEEDS, 600)):
        with suppress(FeedError):
            read += len(read_entries(Document("https://a.example/feed", body)))
    assert read > 200


@pytest.mark.parametrize("encoding", ["gzip", "deflate", "br", "zstd", "gzip, deflate"])
def test_any_bytes_unpack_within_the_limit_or_give_a_feed_error(encoding):
    refused = 0
    for body in damaged([gzip.compress(b"x" * 9999, mtime=0), zlib.compress(b"x" * 9999)], 100):
        try:
            assert len(decompressed(body, encoding, 500)) <= 500
        except FeedError:
            refused += 1
    assert refused


def test_any_bytes_give_feeds_or_an_error_that_names_the_list(tmp_path):
    path, feeds, errors = tmp_path / "list", [], []
    for data in damaged(LISTS, 400):
        path.write_bytes(data)
        try:
            feeds += feeds_of(read_list(path, lambda warning: None))
        except ValueError as error:
            errors.append(str(error))
    assert len(feeds) > 100
    assert [error for error in errors if not error.startswith(str(path))] == []


# In quadratic time, each of these would outlast the limit for a test.
@pytest.mark.parametrize("piece", ["<a ", "<!-- ", "<![", '<a x="', "[", "[a](/", "[a](/ '", "\n ", "_"])
def test_a_post_that_repeats_an_opening(piece):
    post = {"source": "a", "time": 1.7e9, "text": f"<p>{LINK} " + piece * (400_000 // len(piece))}
    assert (LINK, "a", 1.7e9) in list(read_posts([post]))


def test_what_follows_elements_nested_without_end_is_read():
    post = {"source": "a", "time": 1.7e9, "text": "<b></i>" * 50_000 + LINK}
    assert list(read_posts([post])) == [(LINK, "a", 1.7e9)]


def test_a_feed_and_a_list_that_repeat_an_opening(tmp_path):
    body = FEEDS[0].replace("Flood", f"&#{'0' * 400_000}70;lood<!-- &#{'0' * 400_000} -->")
    assert read_entries(Document(LINK, body.encode()))[0].post.title == "Flood"
    for text in (LISTS[0] + "<!-- " * 200_000, f"{'a' * 99_000}\n" * 9 + LINK + "," * 99_000):
        (tmp_path / "list").write_text(text)
        assert len(read_list(tmp_path / "list", pytest.fail)) == 1
