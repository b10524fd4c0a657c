from dataclasses import replace
from pathlib import Path

import msgspec
import pytest

from netcover.connectors._feeds._fetching import _seen
from netcover.connectors._feeds._fetching._entries import Document
from netcover.connectors._feeds._fetching._formats import read_entries
from netcover.connectors._feeds._fetching._seen import Seen, new_posts
from netcover.connectors._feeds._markers import _tracker
from netcover.connectors._feeds._markers._tracker import Kinds, MemeTracker, reports_of_feeds
from tests.blogs import EPOCH, FORMATS, Post, json_feed

NOW = EPOCH + 10**6
FOOTER = '<a href="https://host.example/join">Join</a>'


def reports_of(posts):
    return reports_of_feeds(MemeTracker(Kinds(stories=False)), posts, NOW)


class Follower:
    def __init__(self, write=json_feed):
        self.write, self.seen = write, Seen()

    def posts(self, *posts, node="blog"):
        entries = read_entries(Document("https://blog.example/feed", self.write(posts).encode()))
        _, new, self.seen = new_posts(node, entries, self.seen, {}, first_seen=NOW - 5, now=NOW)
        return new

    def poll(self, *posts):
        return {marker: time for marker, _, time in reports_of(self.posts(*posts))}


def post(number, html=""):
    return Post(f"https://blog.example/{number}", html, EPOCH + number, f"http://blog.example/?p={number}")


@pytest.mark.parametrize("write", FORMATS)
@pytest.mark.parametrize(
    "change",
    [
        {"id": "https://www.blog.example/?p=1", "link": "http://blog.example/1", "html": "Edited"},
        {"time": EPOCH - 500},
        {"time": None},
        {"id": "a new scheme of ids"},
        {"link": "https://blog.example/renamed", "title": "Renamed"},
    ],
)
def test_a_changed_entry_is_not_new(write, change):
    follower = Follower(write)
    assert follower.poll(post(1, "#tag")) == {"https://blog.example/1": EPOCH + 1, "#tag": EPOCH + 1}
    assert follower.poll(post(2), replace(post(1, "#tag"), **change)) == {"https://blog.example/2": EPOCH + 2}


@pytest.mark.parametrize(
    "make",
    [
        lambda n: Post(None, f"#tag{n}"),
        lambda n: Post(f"https://blog.example/day#post{n}", f"#tag{n}"),
        lambda n: Post(f"https://blog.example/{n}", f"#tag{n}", id="always the same"),
        lambda n: Post("https://blog.example/", f"#tag{n}"),
    ],
)
def test_entries_without_a_good_id_are_told_apart(make):
    follower = Follower()
    for count in range(1, 4):
        markers = follower.poll(*map(make, range(count)))
        assert [marker for marker in markers if marker[0] == "#"] == [f"#tag{count - 1}"]


def test_a_missing_or_future_date_is_the_time_first_seen():
    times = Follower().poll(Post(None, "#none", None), Post(None, "#soon", NOW + 1), Post(None, "#now", NOW))
    assert times == {"#none": NOW - 5, "#soon": NOW - 5, "#now": NOW}


def test_links_in_most_entries_are_no_markers():
    half = '<a href="https://news.example/big">Big</a>'
    posts = [post(n, FOOTER * (n > 0) + half * (n % 2)) for n in range(6)]
    own = {f"https://blog.example/{n}": EPOCH + n for n in range(6)}
    assert Follower().poll(*posts) == own | {"https://news.example/big": EPOCH + 1}


def test_a_page_that_all_entries_cite_in_different_forms_is_no_footer():
    forms = ["news.example/s", "m.news.example/s", "news.example/s/amp", "news.example/s?rss=1"]
    posts = [post(n, f'<a href="https://{form}">News</a>') for n, form in enumerate(forms)]
    assert [post.links for post in Follower().posts(*posts)] == [["https://news.example/s"]] * 4


def test_a_page_that_later_entries_all_cite_is_still_its_own_marker():
    markers = Follower().poll(post(0), *(post(n, '<a href="/0">Part one</a>') for n in range(1, 5)))
    assert markers["https://blog.example/0"] == EPOCH


def test_a_home_page_given_as_every_entrys_link_is_no_marker():
    assert Follower().poll(*(Post("https://blog.example/", id=str(n)) for n in range(3))) == {}


def test_a_footer_is_learnt_from_a_feed_that_shows_one_entry_at_a_time():
    follower = Follower()
    reported = ["https://host.example/join" in follower.poll(post(n, FOOTER)) for n in range(30)]
    assert reported == [True] * 2 + [False] * 28


def test_a_footer_is_found_among_the_latest_entries_of_a_long_archive():
    assert "https://host.example/join" not in Follower().poll(
        *(post(n, FOOTER * (n > 45)) for n in range(60))
    )


def test_what_is_remembered_of_a_feed_is_bounded(monkeypatch):
    monkeypatch.setattr(_seen, "MAX_PAST_KEYS", 20)
    follower = Follower()
    for n in range(100):
        assert len(follower.poll(post(-1), *map(post, range(n, n + 3)))) == (1 if n else 4)
    assert (len(follower.seen.keys), len(follower.seen.links)) == (20 + 4 * 4, 20)


def test_a_long_feed_that_was_served_empty_for_once_is_not_new_again(monkeypatch):
    monkeypatch.setattr(_seen, "MAX_PAST_KEYS", 4)
    follower, posts = Follower(), list(map(post, range(10)))
    assert [len(follower.poll(*served)) for served in (posts, [], posts)] == [10, 0, 0]


def test_phrases_are_matched_alike_whichever_feed_is_read_first():
    quotes = ["the ferry is older than its captain", "likely to break down on Mondays"]
    quotes.append(" and ".join(quotes))
    posts = [
        Follower().posts(Post(None, f"<q>{quote}</q>"), node=str(n))[0] for n, quote in enumerate(quotes)
    ]
    expected = [(f'"{quotes[2]}"'.lower(), node, EPOCH) for node in "012"]
    assert reports_of(posts) == reports_of(posts[::-1]) == expected


def test_a_feed_that_floods_the_matching_costs_only_itself(monkeypatch):
    monkeypatch.setattr(_tracker, "MAX_EFFORT", 1)
    monkeypatch.setattr(_seen, "MAX_PHRASES", 3)
    words = ["red", "green", "blue", "pink", "brown", "black", "white", "grey", "purple", "orange"]
    quotes = [f"<q>{' '.join(words[start:])}</q>" for start in range(5)]
    posts = Follower().posts(Post(None, " ".join(quotes)), node="flood")
    posts += Follower().posts(Post(None, "<q>red green blue pink</q>"), node="other")
    reports = [(marker.split()[0], node) for marker, node, _ in reports_of(posts)]
    assert reports == [('"red', "flood"), ('"blue', "flood"), ('"red', "other")]


@pytest.mark.parametrize("write", FORMATS)
@pytest.mark.parametrize(
    "make",
    [
        lambda n: Post(f"https://blog.example/{n}", f"#tag{n}", EPOCH + n, "reused"),
        lambda n: Post(f"https://blog.example/{n}", f"#tag{n}", None, "reused"),
        lambda n: Post(None, f"#tag{n}", EPOCH + n, "reused"),
        lambda n: Post("https://blog.example/", f"#tag{n}", EPOCH + n, "reused"),
        lambda n: Post("https://blog.example/today", f"#tag{n}", EPOCH + n, "reused", f"Title {n}"),
        lambda n: Post("https://blog.example/today", f"#tag{n}", EPOCH + n, None, f"Title {n}"),
    ],
)
def test_a_reused_id_hides_no_new_post(write, make):
    follower = Follower(write)
    found = [[post.hashtags for post in follower.posts(make(n))] for n in (1, 2, 2, 3)]
    assert found == [[["#tag1"]], [["#tag2"]], [], [["#tag3"]]]


def test_ids_that_are_positions_in_the_feed():
    follower = Follower()
    for newest in range(1, 6):
        shown = [replace(post(newest - place), id=str(place)) for place in range(2)]
        assert max(follower.poll(*shown)) == f"https://blog.example/{newest}"
        assert follower.poll(*shown) == {}


# What the first release stored for release-feed.xml. Neither may ever be edited.
RELEASED = {
    "keys": [
        "30cd871d26b883a2",
        "06e4c7ce11f97c1f",
        "2f329708d2c83dd3",
        "ed0fbe38bbaa568d",
        "8b54089fee8d99a0",
        "82e52e6c33edcb4e",
        "f6fc42039fba3776",
        "c85e6d1351254d63",
        "94635e0f0ad3810d",
    ],
    "links": [
        ["bfb57bf6c51a46fa"],
        ["f365bc632232adcc", "0692ca52ce31722e", "4ff2f3f023541a4d"],
        ["9449757f700829a3"],
        ["b2df049ff96128af"],
        ["fab021e6b4fa34f4"],
    ],
}


@pytest.mark.parametrize(
    ("edits", "new"),
    [
        ({}, []),
        ({">One<": ">Edited<", ">Two<": ">Edited<", ">Four<": ">Edited<", ">Five<": ">Edited<"}, []),
        ({"m.blog.example/1/amp": "blog.example/9", ">One<": ">Another post<"}, ["https://blog.example/9"]),
    ],
)
def test_what_the_first_release_took_is_not_taken_again(edits, new):
    text = Path(__file__).with_name("release-feed.xml").read_text(encoding="utf-8")
    for old, edited in edits.items():
        text = text.replace(old, edited)
    follower = Follower(lambda posts: text)
    follower.seen = msgspec.convert(RELEASED, Seen)
    assert [post.own for post in follower.posts()] == new
    assert follower.posts() == []
