import time
from contextlib import contextmanager

import msgspec
from prometheus_client import CollectorRegistry

from netcover.connectors._feeds._fetching import _source
from netcover.connectors._feeds._fetching._source import FeedSource
from netcover.connectors._feeds._markers._quotes import MEMORY
from netcover.connectors._feeds._markers._tracker import Kinds, StoredTracker
from tests.blogs import EPOCH, Post, drip, rss, status
from tests.programs import eventually
from tests.services import running

QUOTE = "the ferry is older than its captain"


class Driver:
    """Works a source as the service does, with a dictionary for its store."""

    def __init__(self, state=None):
        self.state, self.reports = state or {}, []

    @contextmanager
    def following(self, *urls, interval=0.1, timeout=120):
        self.registry = CollectorRegistry()
        self.source = FeedSource(
            urls, Kinds(stories=False), StoredTracker(lambda: self.state), interval, timeout, self.registry
        )
        self.source.open(dict(self.state))
        try:
            yield self
        finally:
            self.source.close()

    def step(self):
        if delivery := self.source.poll(0.02):
            self.reports += delivery.reports
            changed = self.state | msgspec.json.decode(msgspec.json.encode(delivery.state))
            self.state = {key: value for key, value in changed.items() if value is not None}
            self.source.committed(delivery)

    def polls(self, outcome):
        return self.registry.get_sample_value("netcover_feed_polls_total", {"outcome": outcome})

    def until(self, outcome, count=1):
        eventually(lambda: self.step() or self.polls(outcome) >= count)


def test_a_delivery_that_was_not_committed_comes_again(server):
    server.pages["/"] = rss([Post("https://blog.example/a", f"<q>{QUOTE}</q>")])
    with Driver().following(server.url) as driver:

        def reports():
            delivery = driver.source.poll(0.02)
            return delivery and (delivery.reports or driver.source.committed(delivery))

        lost = eventually(reports)
        driver.source.close()
        driver.source.open({})
        driver.until("unchanged")
    assert driver.reports == lost
    assert driver.registry.get_sample_value("netcover_feed_entries_total") == 1


def test_a_store_of_the_first_release_is_taken_up(server):
    """Entries seen, validators, names and memes all carry over. This state may never be edited."""
    state = {
        "feed:KEY": {"node": "old name", "bookmark": {"etag": '"1"', "moved": f"{server.url}/new"}},
        "seen:KEY": {"keys": ["59eeefe267b8cb96", "0735594a5601b7ca"], "links": [["08a39b760273c903"]]},
        f'meme:"{QUOTE}"': {"first": QUOTE, "fullest": QUOTE, "met": time.time()},
    }
    (feed,) = _source.feeds_of(["https://blog.example/feed"])
    assert feed.key == "bc97a79bcb488234"
    (feed,) = _source.feeds_of([server.url])
    old, new = Post("https://blog.example/a", "#old"), Post(None, "<q>ferry's older than its captain</q>")
    server.pages["/new"] = rss([new, old])
    with Driver({key.replace("KEY", feed.key): value for key, value in state.items()}).following(
        server.url
    ) as driver:
        driver.until("read")
    assert driver.reports == [(f'"{QUOTE}"', "old name", EPOCH)]
    assert server.requests[0].headers["If-None-Match"] == '"1"'


def test_a_failing_feed_is_tried_ever_less_often_and_recovers(server, caplog):
    caplog.set_level("INFO", "netcover")
    server.pages["/"] = status(500)
    with Driver().following(server.url) as driver:
        began = time.monotonic()
        driver.until("http_error", 4)
        assert server.requests[3].at - began >= 0.2 + 0.4 + 0.8 - 0.1
        server.pages["/"] = rss([])
        driver.until("read")
    assert f"{server.host}: the server answered 500 Internal Server Error; the next try is in" in caplog.text
    assert f"{server.host} answers again" in caplog.text


def test_retry_after_outlasts_a_restart(server):
    server.pages |= {"/busy": status(429, Retry_After=3600), "/fine": rss([])}
    driver = Driver()
    for outcome in ("throttled", "unchanged"):
        with driver.following(f"{server.url}/busy", f"{server.url}/fine"):
            driver.until(outcome)
            driver.until("unchanged", 3)
            assert driver.source.caught_up()
    assert len(server.asked("/busy")) == 1


def test_a_slow_feed_is_counted_and_ends_the_catching_up(server):
    server.pages["/"] = drip
    with Driver().following(server.url, timeout=0.2) as driver:
        assert not driver.source.caught_up()
        driver.until("timeout")
        assert driver.source.caught_up()


def test_a_round_is_delivered_together_but_does_not_wait_for_a_stalled_feed(server, monkeypatch):
    parts = [QUOTE, "likely to break down on Mondays"]
    for number, quote in enumerate([*parts, " and ".join(parts)]):
        server.pages[f"/{number}"] = rss([Post(None, f"<q>{quote}</q>", EPOCH - number)])
    server.pages["/stalled"] = drip
    monkeypatch.setattr(_source, "_LULL", 600)
    monkeypatch.setattr(_source, "_LONGEST", 600)
    with Driver().following(*(server.url + path for path in server.pages), timeout=600) as driver:
        eventually(lambda: driver.step() or len(driver.source._taken) == 3)
        monkeypatch.setattr(_source, "_LULL", 0.1)
        driver.until("read", 3)
    assert len({marker for marker, _, _ in driver.reports}) == 1
    assert [time for _, _, time in driver.reports] == [EPOCH - 2, EPOCH - 1, EPOCH]


def test_a_move_that_turns_out_wrong_is_given_up(server):
    server.pages |= {"/": status(301, Location="/new"), "/new": rss([])}
    with Driver().following(server.url) as driver:
        driver.until("unchanged")
        server.pages = {"/": rss([Post(None, "#back")])}
        driver.until("read", 2)
    assert driver.reports == [("#back", server.host, EPOCH)]


def test_undated_entries_of_one_round_tie_and_later_ones_are_later(server):
    first, second = Post(None, "#first", None), Post(None, "#second", None)
    server.pages |= {"/a": rss([first]), "/b": rss([first])}
    with Driver().following(f"{server.url}/a", f"{server.url}/b") as driver:
        driver.until("read", 2)
        server.pages["/a"] = rss([second, first])
        driver.until("read", 3)
    one, other, later = (time for _, _, time in driver.reports)
    assert one == other < later <= time.time()


def test_an_unreadable_date_and_an_empty_feed_are_logged(server, caplog):
    server.pages |= {"/a": rss([Post(None, "#tag")]).replace("Nov", "Brumaire"), "/b": rss([])}
    with Driver().following(f"{server.url}/a", f"{server.url}/b") as driver:
        driver.until("read", 2)
    assert driver.registry.get_sample_value("netcover_feed_unreadable_dates_total") == 1
    assert f"{server.host}/a: 1 entry has an unreadable date" in caplog.text
    assert f"{server.host}/b: the feed has no entries" in caplog.text


def test_the_state_of_unlisted_feeds_and_old_memes_goes_in_time(server, monkeypatch):
    server.pages |= {"/a": rss([Post(None, f"<q>{QUOTE}</q>")]), "/b": rss([])}
    with Driver().following(f"{server.url}/a") as driver:
        driver.until("read")
    remembered = set(driver.state)
    assert sorted(key[:4] for key in remembered) == ["feed", "meme", "seen"]
    with driver.following(f"{server.url}/b"):
        driver.until("read")
    assert remembered < set(driver.state)

    clock = time.time
    monkeypatch.setattr(time, "time", lambda: clock() + MEMORY + 1)
    with driver.following(f"{server.url}/b"):
        driver.until("unchanged")
    assert remembered.isdisjoint(driver.state)


def test_feeds_beside_other_input_in_the_service(server, tmp_path):
    server.pages["/?token=hidden"] = rss([Post(None, "#tag")])
    (tmp_path / "list").write_text(f"http://me:hidden@{server.host}/?token=hidden")
    with running(tmp_path / "state", "--feeds", tmp_path / "list", "--model", "cover") as service:
        eventually(lambda: service.metric("netcover_feeds", state="ok"))
        assert len(service.post([("#tag", "radio"), ("#tag", "radio", EPOCH + 1)])["rejected"]) == 1
        assert service.network()["edges"] == [{"source": server.host, "target": "radio", "gain": 1}]
        assert service.metric("netcover_reports_total", source="feeds", outcome="accepted") == 1
        assert "hidden" not in str(service.loop.state("feeds"))
