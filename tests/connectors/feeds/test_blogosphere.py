"""Blogs that pass stories along a known network, on servers with the usual faults."""

import json
import random
import socket
from contextlib import ExitStack
from dataclasses import replace

import pytest

from netcover.core import Simulator, reconstruct
from netcover.stream._store._recovery import read_kept
from tests.blogs import EPOCH, FORMATS, FeedServer, Post, drip, status
from tests.programs import eventually, netcover
from tests.services import ServiceProcess

NETWORK = [(0, 1), (0, 2), (1, 3), (2, 3), (2, 4), (3, 5), (4, 5), (5, 0), (4, 6), (6, 1), (3, 7)]
MOVED, MALFORMED, FICKLE, THROTTLED, UNDATED = 0, 3, 4, 5, 7
STORIES = 240
FOOTER = '<p><a href="https://platform.example/join">Start a blog</a> <a href="/about">About</a></p>'


class Blogosphere:
    """Each story travels as one marker: an outside link, its first post's link, a quote or a hashtag."""

    def __init__(self, stack):
        self.rng = random.Random(1)
        # In the order of their names, which break ties.
        self.blogs = sorted((stack.enter_context(FeedServer()) for _ in range(8)), key=lambda blog: blog.host)
        self.broken = stack.enter_context(FeedServer())
        self.broken.pages = {"/slow": drip, "/gone": status(410), "/page": "<html>Parked</html>"}
        self.truth = {(self.blogs[source].host, self.blogs[target].host) for source, target in NETWORK}
        self.urls = [f"{blog.url}/feed" for blog in self.blogs]
        self.urls += [self.broken.url + path for path in self.broken.pages]
        closed = stack.enter_context(socket.socket())
        closed.bind(("127.0.0.1", 0))
        self.urls.append(f"http://127.0.0.1:{closed.getsockname()[1]}/vanished")
        pairs = [(str(source), str(target)) for source, target in NETWORK]
        spread = Simulator(network=pairs, seed=1).reports(STORIES)
        self.first, self.quotes = {}, {}
        self.posts = [(int(blog), int(story[1:]), time) for story, blog, time in spread]
        self.written = [self._write(*post) for post in self.posts]

    def _write(self, blog, story, time):
        own = f"http://blog{blog}.example/{story}/"
        origin = self.first.setdefault(story, own)
        pick = self.rng.choice
        if story % 4 < 2:
            page = origin.removeprefix("http://") if story % 4 else f"{self.broken.host}/news/{story}"
            link = pick(["http://", "https://", "//"]) + page + pick(["", "?utm_source=blog", "#comments"])
            html = f'<a href="{link}">Read this</a>'
        elif story % 4 == 2:
            made_up = ["".join(self.rng.choices("bdfklmnprstaeiou", k=7)) for _ in range(10)]
            words = self.quotes.setdefault(story, made_up)
            edits = [words[2:], words[:7], [*words[:4], "…", *words[6:]], [*words[:5], "really", *words[5:]]]
            quote = " ".join(words if origin == own else pick(edits))
            html = pick(["“{}”", '"{}."', "<blockquote>{}</blockquote>"]).format(quote)
        else:
            html = pick(["#story{}", "#Story{}!"]).format(story)
        share = f'<a href="https://social.example/share?u={own}">Share</a>'
        return Post(own, html + FOOTER + share, None if blog == UNDATED else EPOCH + 60 * time, own)

    def publish(self, count, edition=0):
        """Serve what the first `count` posts make of each feed."""
        for number, blog in enumerate(self.blogs):
            posts = [
                post for post, at in zip(self.written[:count], self.posts, strict=False) if at[0] == number
            ]
            if number == FICKLE and edition % 2:
                posts = [replace(post, id=post.id.replace("http:", "https:")) for post in posts]
                posts[0].time -= 9999
            text = FORMATS[number % 3](posts[::-1])
            if number == MALFORMED:
                text = text.replace("<title>Blog", "<title>Fish & chips")
            if number == MOVED:
                blog.pages = {"/feed": status(301, Location="/new"), "/new": text}
            else:
                blog.pages = {"/feed": text}

    def reports_in(self, count):
        """Each post has its own link and its story, which for some first posts are one marker."""
        posts = zip(self.written[:count], self.posts, strict=False)
        return sum(
            1 if story % 4 == 1 and self.first[story] == post.link else 2 for post, (_, story, _) in posts
        )

    def check(self, reports):
        """The reports are the stories that were told, under whatever names, and give the true network."""
        told, found = {}, {}
        for post, (blog, story, _) in zip(self.written, self.posts, strict=True):
            told.setdefault(story, set()).add((self.blogs[blog].host, post.time))
        for marker, node, time in reports:
            found.setdefault(marker, set()).add((node, None if node == self.blogs[UNDATED].host else time))
        assert len(reports) == self.reports_in(len(self.posts))
        assert _spreading(found) == _spreading(told)
        assert {(edge.source, edge.target) for edge in reconstruct(reports, model="mdl").edges} == self.truth
        assert {request.path for request in self.broken.requests} == set(self.broken.pages)


def _spreading(traces):
    return sorted(sorted(trace) for trace in traces.values() if len(trace) > 1)


@pytest.fixture
def world():
    with ExitStack() as stack:
        yield Blogosphere(stack)


def test_one_poll_recovers_the_network(world):
    world.publish(len(world.posts))
    result = netcover("feeds", *world.urls, "--feed-timeout", "5s", "--no-stories")
    assert result.returncode == 0, result.stderr
    world.check([tuple(json.loads(line).values()) for line in result.stdout.splitlines()])
    for said in ("/slow: no whole answer", "/gone: the server answered 410", "/page: this is a web page"):
        assert f"netcover: {world.broken.host}{said}" in result.stderr
    assert "cannot connect" in result.stderr
    assert "read 8 of 12 feeds" in result.stderr


def test_the_service_recovers_the_network_through_kills_and_repeats_nothing(world, tmp_path):
    (tmp_path / "feeds.txt").write_text("\n".join(world.urls))
    flags = ["--feeds", tmp_path / "feeds.txt", "--feed-interval", "0.3s", "--feed-timeout", "10m"]
    flags += ["--no-stories", "--model", "mdl"]
    counts = [len(world.posts) * part // 6 for part in range(1, 7)]
    world.publish(counts[0])
    throttled = world.blogs[THROTTLED]
    feed, refuse = throttled.pages["/feed"], status(429, Retry_After=1)
    throttled.pages["/feed"] = lambda request: (throttled.pages.update({"/feed": feed}), refuse(request))

    with ServiceProcess(tmp_path / "state", *flags) as service:

        def seq():
            return 0 if service.problems() else service.network()["seq"]

        eventually(lambda: seq() >= world.reports_in(counts[0]))
        assert throttled.requests[1].at - throttled.requests[0].at >= 1
        assert service.metric("netcover_feed_polls_total", outcome="throttled") == 1
        for edition, count in enumerate(counts[1:], 1):
            before = seq()
            world.publish(count, edition)
            if edition % 2:  # Killed while the new posts are coming in.
                eventually(lambda before=before: seq() > before)
                service.kill()
                service.start()
            eventually(lambda count=count: seq() >= world.reports_in(count))
        polls = service.metric("netcover_feed_polls_total", outcome="unchanged")
        eventually(lambda: service.metric("netcover_feed_polls_total", outcome="unchanged") >= polls + 16)

        network = service.network()
        assert network["seq"] == world.reports_in(len(world.posts))
        assert {(edge["source"], edge["target"]) for edge in network["edges"]} == world.truth
        states = {
            state: service.metric("netcover_feeds", state=state)
            for state in ("ok", "failing", "gone", "waiting")
        }
        assert states == {"ok": 8, "failing": 2, "gone": 1, "waiting": 1}
        assert service.terminate() == 0
        assert "Traceback" not in service.log()
    world.check(list(read_kept(tmp_path / "state")))
    assert len(world.broken.asked("/gone")) == len(world.blogs[MOVED].asked("/feed")) == 1
