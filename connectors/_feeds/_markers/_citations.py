"""Times that agree with who cites whom: a post comes after the posts that it links to.

Only a post on its source's own site can be cited in this sense. A link blog's entry has the address of
another's article, which says nothing of when that article came out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from ._post import Post, digest
from ._recent import Recent

MAX_PAGES = 100_000
_STEP = 1.0
_WRONG_BY = 7 * 86400  # A link to a post that is later by more than this was added in an edit.


class Mention(NamedTuple):
    """As stored: when a page was published, or else when it was first cited, and by whom."""

    node: str
    time: float
    published: bool


def in_order(posts: Sequence[Post], mentions: Recent[Mention] | None = None) -> list[Post]:
    """The posts with their times settled, in time order. `mentions` tells of posts taken before, and learns.

    A post whose time is not known exactly moves up to just before the first post that cites it. Otherwise
    the citing post moves back. A link that cannot have been in a post from the start is split off, and alone
    comes later.
    """
    posts = sorted(posts, key=lambda post: (post.time, post.node))
    authors: dict[str, int] = {}
    for index, post in enumerate(posts):
        if post.own and post.authored:
            authors.setdefault(post.own, index)
    cited = {
        index: [authors[link] for link in post.links if posts[authors.get(link, index)].node != post.node]
        for index, post in enumerate(posts)
        if post.links
    }
    order, times = _cited_first(cited), [post.time for post in posts]
    if mentions:  # A post that was taken before cannot move, so the one that it cites gives way.
        for own, index in authors.items():
            citer = mentions.get(digest(own))
            if citer and not citer.published and citer.node != posts[index].node:
                earliest = posts[index].earliest
                if citer.time > min(times[index] - _WRONG_BY, math.inf if earliest is None else earliest):
                    times[index] = min(times[index], citer.time - _STEP)
    for index in reversed(order):
        for other in cited.get(index, ()):
            if (earliest := posts[other].earliest) is not None and earliest < times[index]:
                times[other] = min(times[other], max(earliest, times[index] - _STEP))

    split: list[tuple[int, str, float]] = []
    in_circles: list[tuple[int, int]] = []
    done: set[int] = set()
    for index in order:
        before = _published(posts[index], mentions) if mentions else {}
        for other in cited.get(index, ()):
            if other in done:
                before.setdefault(posts[other].own or "", times[other])
            else:
                in_circles.append((index, other))
        split += ((index, link, time) for link, time in before.items() if time - times[index] > _WRONG_BY)
        near = [time for time in before.values() if 0 <= time - times[index] <= _WRONG_BY]
        times[index] = _after(max(near)) if near else times[index]
        done.add(index)
    split += ((index, posts[other].own or "", times[other]) for index, other in in_circles)

    for index, post in enumerate(posts):
        if post.time != times[index] or post.earliest is not None:
            posts[index] = replace(post, time=times[index], earliest=None)
    late: dict[int, set[str]] = {}
    for index, link, time in split:
        if time >= posts[index].time:
            late.setdefault(index, set()).add(link)
            posts.append(Post(posts[index].node, _after(time), links=[link]))
    for index, links in late.items():
        posts[index] = replace(posts[index], links=[link for link in posts[index].links if link not in links])
    posts.sort(key=lambda post: (post.time, post.node))
    if mentions:
        for post in posts:
            _remember(post, mentions)
    return posts


def _cited_first(cited: dict[int, list[int]]) -> list[int]:
    """An order in which posts follow those they cite. Of posts that cite in a circle, the latest is last."""
    order: list[int] = []
    met: set[int] = set()
    for start in reversed(cited):
        path = [] if start in met else [(start, iter(cited[start]))]
        met.add(start)
        while path:
            other = next((other for other in path[-1][1] if other not in met), None)
            if other is None:
                order.append(path.pop()[0])
            else:
                met.add(other)
                path.append((other, iter(cited.get(other, ()))))
    return order


def _published(post: Post, mentions: Recent[Mention]) -> dict[str, float]:
    """When the posts of others that this one cites, and that were taken before, came out."""
    pages = ((link, mentions.get(digest(link))) for link in post.links)
    return {link: page.time for link, page in pages if page and page.published and page.node != post.node}


def _remember(post: Post, mentions: Recent[Mention]) -> None:
    if post.own and post.authored:
        old = mentions.get(key := digest(post.own))
        if old is None or not old.published:
            mentions.put(key, Mention(post.node, post.time, True))
    for key in map(digest, post.links):
        old = mentions.get(key)
        if old is None or (not old.published and post.time < old.time):
            mentions.put(key, Mention(post.node, post.time, False))


def _after(time: float) -> float:
    return max(time + _STEP, math.nextafter(time, math.inf))
