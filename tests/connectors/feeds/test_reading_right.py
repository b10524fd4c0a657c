"""Dates, citations, links and planets, from the text of feeds to their reports."""

from datetime import datetime

import pytest

from netcover.connectors._feeds._fetching._entries import Document
from netcover.connectors._feeds._fetching._formats import read_entries
from netcover.connectors._feeds._fetching._seen import Seen, new_posts, remark_on
from netcover.connectors._feeds._markers._tracker import Kinds, MemeTracker, reports_of_feeds
from netcover.core import reconstruct


def at(text):
    return datetime.fromisoformat(f"2025-{text}Z").timestamp()


NOW = at("12-01T00:00")


def item(link, date="", html="", more=""):
    text = f"<description><![CDATA[{html}]]></description>"
    return f"<item><link>https://{link}</link><pubDate>{date}</pubDate>{text}{more}</item>"


def cite(link):
    return f'<a href="https://{link}">They report</a>'


def entries(*items, head=""):
    feed = f"<rss><channel>{head}{''.join(items)}</channel></rss>"
    return read_entries(Document("https://feeds.example/rss", feed.encode()))


def reports(tracker=None, head="", **feeds):
    """Of one round of polls. Each further argument is a node's items."""
    found = (
        new_posts(node, entries(*items, head=head), Seen(), {}, first_seen=NOW, now=NOW)
        for node, items in feeds.items()
    )
    return reports_of_feeds(tracker or MemeTracker(Kinds()), [p for new in found for p in new.posts], NOW)


def edges(found):
    return [(edge.source, edge.target) for edge in reconstruct(found, model="cover").edges]


@pytest.mark.parametrize(
    ("text", "instant"),
    [
        ("Mon, 03 Mar 2025 10:00:00 CET", "03-03T09:00"),
        ("Mon, 03 Mar 2025 10:00:00 CEST", "03-03T08:00"),
        ("Mon, 03 Mar 2025 10:00:00 BST", "03-03T09:00"),
        ("Mon, 03 Mar 2025 10:00:00 IST", "03-03T04:30"),
        ("Mon, 03 Mar 2025 10:00:00 AEDT", "03-02T23:00"),
        ("Mon, 03 Mar 2025 02:15:00 PM", "03-03T14:15"),
        ("Mon, 03 Mar 2025 2:15 PM EST", "03-03T19:15"),
        ("2025/3/4 14:30:00", "03-04T14:30"),
        ("03.04.2025 10:00", "04-03T10:00"),
        ("Di, 07 Okt 2025 10:00:00 +0200", "10-07T08:00"),
        ("Ter, 04 Fev 2025 10:00:00 -0300", "02-04T13:00"),
        ("Monday, March 3, 2025 - 10:00", "03-03T10:00"),
        ("1741029300", "03-03T19:15"),
        ("1741029300500", "03-03T19:15:00.5"),
    ],
)
def test_dates_are_read_from_their_text(text, instant):
    assert [entry.time for entry in entries(item("a.example/1", text))] == [at(instant)]


def test_the_rest_of_the_feed_decides_an_order_and_a_zone():
    first, _ = entries(item("a.example/1", "03/04/2025 10:00"), item("a.example/2", "03/14/2025 10:00"))
    (irish,) = entries(item("a.example/1", "03 Jun 2025 10:00 IST"), head="<language>en-IE</language>")
    assert (first.time, irish.time) == (at("03-04T10:00"), at("06-03T09:00"))


def test_dots_give_way_to_the_other_dates_and_each_number_has_its_own_unit():
    dates = ["03.04.2025 10:00", "03/14/2025 10:00", "20250303101500", "1741029300500", "1741029300"]
    found = entries(*(item(f"a.example/{n}", date) for n, date in enumerate(dates)))
    expected = ["03-04T10:00", "03-14T10:00", "03-03T10:15", "03-03T19:15:00.5", "03-03T19:15"]
    assert [entry.time for entry in found] == list(map(at, expected))


def test_an_unreadable_date_is_named_and_counted():
    found = entries(*(item(f"a.example/{n}", date) for n, date in enumerate(["soon", "03/04/2025", ""])))
    assert [entry.time for entry in found] == [None] * 3
    assert all(part in remark_on(found) for part in ("2 entries have", "'soon'", "'03/04/2025'"))


@pytest.mark.parametrize(
    ("origin", "citer"),
    [
        ("03 Mar 2025 10:00 GMT", "03 Mar 2025 09:30 GMT"),
        ("03 Mar 2025 10:00 GMT", "03 Mar 2025 10:00 GMT"),
        ("03 Mar 2025 09:00 GMT", "03 Mar 2025 00:00:00 GMT"),
        ("2025-03-03", "03 Mar 2025 09:30 GMT"),
        ("2025-03-03", "2025-03-03"),
        ("03 Mar 2025 10:00 GMT", "02 Mar 2025"),
        ("", "30 Nov 2025 09:30 GMT"),
        ("", ""),
    ],
)
@pytest.mark.parametrize("rounds", ["together", "origin first", "citer first"])
def test_a_post_comes_after_the_post_that_it_cites(origin, citer, rounds):
    feeds = [
        {"origin": [item("origin.example/3", origin, "#tag")]},
        {"citer": [item("citer.example/3", citer, cite("m.origin.example/3") + " #tag")]},
    ]
    order = {"together": [feeds[0] | feeds[1]], "origin first": feeds, "citer first": feeds[::-1]}[rounds]
    tracker = MemeTracker(Kinds())
    found = [report for polled in order for report in reports(tracker, **polled)]
    times = {(marker, node): time for marker, node, time in found}
    for marker in ("#tag", "https://origin.example/3"):
        assert times[marker, "origin"] < times[marker, "citer"]
    assert edges(found) == [("origin", "citer")]


def test_the_uncertain_time_gives_way_along_a_chain():
    found = reports(
        a=[item("a.example/1", "2025-03-03")],
        b=[item("b.example/1", "2025-03-03", cite("a.example/1"))],
        c=[item("c.example/1", "2025-03-03T09:00Z", cite("b.example/1"))],
    )
    assert {node: time - at("03-03T09:00") for _, node, time in found} == {"a": -2, "b": -1, "c": 0}


def test_a_day_alone_puts_no_post_first():
    found = reports(
        a=[item("a.example/1", "3 March 2025", "#tag")], b=[item("b.example/1", "2025-03-03T22:00Z", "#tag")]
    )
    assert edges(found) == [("b", "a")]


def test_midnight_among_other_times_is_a_time():
    found = reports(a=[item("a.example/1", "2025-03-03T00:00Z"), item("a.example/2", "2025-03-03T07:00Z")])
    assert [time for _, _, time in found] == [at("03-03T00:00"), at("03-03T07:00")]


@pytest.mark.parametrize(("later", "back"), [("03-04T10:00", cite("a.example/1")), ("06-01T10:00", "")])
def test_a_link_added_in_an_edit_comes_later_alone(later, back):
    found = reports(
        a=[item("a.example/1", "2025-03-03T10:00Z", cite("b.example/1") + " #tag")],
        b=[item("b.example/1", f"2025-{later}Z", back)],
    )
    assert ("#tag", "a", at("03-03T10:00")) in found
    assert ("https://b.example/1", "a", at(later) + 1) in found


def test_a_link_blogs_address_moves_nobody():
    found = reports(
        links=[item(f"{site}.example/1", "2025-03-03T12:00Z") for site in "abc"],
        reader=[item("reader.example/1", "2025-03-03T09:00Z", cite("a.example/1"))],
    )
    assert edges(found) == [("reader", "links")]


@pytest.mark.parametrize(
    ("html", "markers"),
    [
        ('<iframe src="https://www.youtube.com/embed/abc"></iframe>', ["https://youtube.com/watch?v=abc"]),
        ('<iframe src="about:blank" data-src="//player.vimeo.com/video/7">', ["https://vimeo.com/7"]),
        ('<lite-youtube videoid="abc"></lite-youtube>', ["https://youtube.com/watch?v=abc"]),
        ('<video><source src="https://cdn.example/a.mp4"></video>', ["https://cdn.example/a.mp4"]),
        ('<iframe src="https://www.google.com/maps/embed?pb=1"></iframe>', []),
        (
            cite("twitter.com/")
            + cite("creativecommons.org/licenses/by-sa/3.0/")
            + cite("forum.example/r/bees/"),
            [],
        ),
        ('<a rel="license" href="https://other.example/our-own-reuse-rules">Licence</a>', []),
        (
            "<p>“The ferry will not run again.</p><p>“Season tickets will be refunded,” she said.</p>",
            ['"the ferry will not run again"', '"season tickets will be refunded"'],
        ),
        (
            '<p>"The ferry will not run again.<br>"Season tickets will be refunded," she said.</p>',
            ['"the ferry will not run again"', '"season tickets will be refunded"'],
        ),
    ],
)
def test_what_is_a_marker(html, markers):
    found = reports(MemeTracker(Kinds(stories=False)), a=[item("a.example/1", html=html)])
    assert [marker for marker, _, _ in found] == ["https://a.example/1", *markers]


@pytest.mark.parametrize(
    ("head", "source"),
    [("", '<source url="https://{}.example/feed">Blog</source>'), ("<title>Planet Bee</title>", "")],
)
def test_the_members_of_a_planet_are_nodes(head, source):
    members = [
        item("ann.example/1", "2025-03-03T10:00Z", "", source.format("ann")),
        item("bo.example/1", "2025-03-03T12:00Z", cite("ann.example/1"), source.format("bo")),
    ]
    assert edges(reports(head=head, planet=members)) == [("ann.example", "bo.example")]


def test_an_atom_planet_and_a_member_whose_own_feed_is_listed():
    feed = "".join(
        f'<entry><link href="https://many.example/{name}/1"/><source><link href="https://many.example/{name}/"/>'
        "</source></entry>"
        for name in ("ann", "bo")
    )
    found = read_entries(
        Document(
            "https://planet.example/", f'<feed xmlns="http://www.w3.org/2005/Atom">{feed}</feed>'.encode()
        )
    )
    posts = new_posts("planet", found, Seen(), {"many.example/bo": "listed"}, first_seen=NOW, now=NOW).posts
    assert [post.node for post in posts] == ["many.example/ann", "listed"]


def test_a_blog_that_credits_a_source_stays_one_node():
    credit = '<source url="https://wire.example/feed">Wire</source>'
    found = reports(blog=[item("blog.example/1", more=credit), item("blog.example/2")])
    assert {node for _, node, _ in found} == {"blog"}
