from dataclasses import replace

import pytest

from netcover.connectors._feeds import _harvest
from netcover.connectors._feeds._entries import Document
from netcover.connectors._feeds._formats import read_entries
from netcover.connectors._feeds._harvest import Kinds, Seen, new_posts, reports_of
from netcover.connectors._feeds._memes import Memes
from tests.blogs import EPOCH, FORMATS, Post, json_feed

NOW = EPOCH + 10**6
FOOTER = '<a href="https://host.example/join">Join</a>'


class Follower:
    def __init__(self, write=json_feed):
        self.write, self.seen = write, Seen()

    def posts(self, *posts, node="blog"):
        entries = read_entries(Document("https://blog.example/feed", self.write(posts).encode()))
        new, self.seen = new_posts(node, entries, self.seen, Kinds(), first_seen=NOW - 5, now=NOW)
        return new

    def poll(self, *posts):
        return {marker: time for marker, _, time in reports_of(self.posts(*posts), Memes(), NOW)}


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
    monkeypatch.setattr(_harvest, "MAX_PAST_KEYS", 20)
    follower = Follower()
    for n in range(100):
        assert len(follower.poll(post(-1), *map(post, range(n, n + 3)))) == (1 if n else 4)
    assert (len(follower.seen.keys), len(follower.seen.links)) == (20 + 2 * 4, 20)


def test_a_long_feed_that_was_served_empty_for_once_is_not_new_again(monkeypatch):
    monkeypatch.setattr(_harvest, "MAX_PAST_KEYS", 4)
    follower, posts = Follower(), list(map(post, range(10)))
    assert [len(follower.poll(*served)) for served in (posts, [], posts)] == [10, 0, 0]


def test_phrases_are_matched_alike_whichever_feed_is_read_first():
    quotes = ["the ferry is older than its captain", "likely to break down on Mondays"]
    quotes.append(" and ".join(quotes))
    posts = [
        Follower().posts(Post(None, f"<q>{quote}</q>"), node=str(n))[0] for n, quote in enumerate(quotes)
    ]
    expected = [(f'"{quotes[2]}"'.lower(), node, EPOCH) for node in "012"]
    assert reports_of(posts, Memes(), NOW) == reports_of(posts[::-1], Memes(), NOW) == expected


def test_a_feed_that_floods_the_matching_costs_only_itself(monkeypatch):
    monkeypatch.setattr(_harvest, "MAX_EFFORT", 1)
    monkeypatch.setattr(_harvest, "MAX_PHRASES", 3)
    words = ["red", "green", "blue", "pink", "brown", "black", "white", "grey", "purple", "orange"]
    quotes = [f"<q>{' '.join(words[start:])}</q>" for start in range(5)]
    posts = Follower().posts(Post(None, " ".join(quotes)), node="flood")
    posts += Follower().posts(Post(None, "<q>red green blue pink</q>"), node="other")
    reports = [(marker.split()[0], node) for marker, node, _ in reports_of(posts, Memes(), NOW)]
    assert reports == [('"red', "flood"), ('"blue', "flood"), ('"red', "other")]
