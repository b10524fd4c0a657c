"""Stories from headlines: their accuracy on real ones, the network of a simulated press, and the speed.

python -m benchmarks.stories [--headlines DIR] [--embeddings MODEL] [--posts N…]

DIR holds `posts.csv`, and `stories.csv` with the `story` of each of its rows.
"""

import argparse
import csv
import heapq
import itertools
import random
import resource
import subprocess
import sys
import tempfile
from bisect import bisect
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from netcover import read_posts, reconstruct

START = 1_740_960_000
_SYLLABLES = [consonant + vowel for consonant in "bdfgklmnprstvz" for vowel in "aeiou"]
_MINOR = ("the", "to", "in", "of", "for", "on", "as", "at", "after", "over", "with", "says", "new")


class Article(NamedTuple):
    source: str
    time: float
    title: str
    story: int | None


class Press:
    """Outlets that reword each other's headlines along a random network, and share no links.

    A headline has two names, which other stories use too, and five notions, each of which has three synonyms.
    An outlet that picks it up changes a third of the synonyms, one notion, the small words and part of the
    order. Half of the outlets put their name after every title, and all post a briefing each morning.
    """

    def __init__(
        self, outlets: int = 30, seed: int = 1, stories_a_day: int = 100, delay: float = 1800
    ) -> None:
        self._rng = rng = random.Random(seed)
        self._gap, self._delay = 86400 / stories_a_day, delay
        self.outlets = [f"{self._word(2)}-post-{number}.example" for number in range(outlets)]
        self._mastheads = {
            outlet: f"The {self._word(3).title()} Daily Herald" for outlet in self.outlets[::2]
        }
        self._followers = {
            outlet: rng.sample([other for other in self.outlets if other != outlet], 2)
            for outlet in self.outlets
        }
        self.edges = {(source, target) for source, targets in self._followers.items() for target in targets}
        self._names = [self._word(4).title() for _ in range(20_000)]
        self._notions = [[self._word(rng.choice((2, 3, 3, 4))) for _ in range(3)] for _ in range(3000)]
        self._zipf = list(itertools.accumulate(1 / (rank + 20) for rank in range(len(self._names))))

    def articles(self, count: int) -> list[Article]:
        """About so many, in time order."""
        articles: list[Article] = []
        time, story = float(START), 0
        while len(articles) < count:
            time, story = time + self._rng.expovariate(1 / self._gap), story + 1
            articles += self._spread(story, time)
        for morning in range(START + 6 * 3600, int(time), 86400):
            for number, outlet in enumerate(self.outlets):
                title = self._signed(outlet, "Morning briefing")
                articles.append(Article(outlet, morning + 60 * number, title, None))
        return sorted(articles, key=lambda article: article.time)

    def _spread(self, story: int, start: float) -> list[Article]:
        rng, told = self._rng, {}
        gist = [(self._common(self._names),) for _ in range(2)] + [self._notion() for _ in range(5)]
        due = [(start, rng.choice(self.outlets), rng.sample(gist, len(gist)))]
        while due:
            time, outlet, gist = heapq.heappop(due)
            if outlet not in told:
                told[outlet] = Article(outlet, round(time, 3), self._signed(outlet, self._title(gist)), story)
                for follower in self._followers[outlet]:
                    if rng.random() < 0.55:
                        heapq.heappush(
                            due, (time + rng.expovariate(1 / self._delay), follower, self._reworded(gist))
                        )
        return list(told.values())

    def _reworded(self, gist: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
        """Each part is its synonyms, with the one in use first."""
        rng = self._rng
        gist = [tuple(rng.sample(part, len(part))) if rng.random() < 0.5 else part for part in gist]
        gist[rng.choice([place for place, part in enumerate(gist) if len(part) > 1])] = self._notion()
        cut = rng.randrange(len(gist))
        return gist[cut:] + gist[:cut]

    def _title(self, gist: list[tuple[str, ...]]) -> str:
        words = [part[0] for part in gist]
        for word in self._rng.sample(_MINOR, 3):
            words.insert(self._rng.randrange(1, len(words)), word)
        return " ".join(words)

    def _signed(self, outlet: str, title: str) -> str:
        return f"{title} | {self._mastheads[outlet]}" if outlet in self._mastheads else title

    def _notion(self) -> tuple[str, ...]:
        return tuple(self._rng.sample(self._common(self._notions), 3))

    def _common(self, things: Sequence[Any]) -> Any:
        """One of them, by Zipf's law."""
        return things[bisect(self._zipf, self._rng.random() * self._zipf[len(things) - 1])]

    def _word(self, syllables: int) -> str:
        return "".join(self._rng.choices(_SYLLABLES, k=syllables))


def write_export(articles: Sequence[Article], path: Path) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([Article._fields[:3], *(article[:3] for article in articles)])
    return path


def b_cubed(
    found: Sequence[Hashable], true: Sequence[Hashable], scored: Callable[..., bool] = lambda story: True
) -> tuple[float, float, float]:
    """Precision, recall and F, over the posts whose true story is `scored`. None is a story of its own."""
    found, true = ([(place,) if x is None else x for place, x in enumerate(xs)] for xs in (found, true))
    found_sizes, true_sizes = Counter(found), Counter(true)
    both = {pair: count for pair, count in Counter(zip(found, true, strict=True)).items() if scored(pair[1])}
    precision = sum(count**2 / found_sizes[ours] for (ours, _), count in both.items()) / sum(both.values())
    recall = sum(count**2 / true_sizes[theirs] for (_, theirs), count in both.items()) / sum(both.values())
    return precision, recall, 2 * precision * recall / (precision + recall)


def stories_found(
    export: Path, articles: Sequence[Article], embeddings: str | None = None
) -> list[str | None]:
    reports = read_posts(export, links=False, phrases=False, hashtags=False, embeddings=embeddings)
    markers = {(node, time): marker for marker, node, time in reports}
    return [markers.get((article.source, article.time)) for article in articles]


def real_headlines(folder: Path) -> list[Article]:
    with (folder / "stories.csv").open(encoding="utf-8") as file:
        return [
            Article(row["source"], float(row["time"]), "", int(row["story"])) for row in csv.DictReader(file)
        ]


def edge_scores(reports: object, true: set[tuple[str, str]]) -> tuple[float, float]:
    """The precision and recall of the edges that the timed model finds."""
    found = {(edge.source, edge.target) for edge in reconstruct(reports, model="timed").edges}
    return len(found & true) / max(len(found), 1), len(found & true) / len(true)


def _headlines(folder: Path, embeddings: str | None) -> None:
    articles = real_headlines(folder)
    parts = {"even (tuned on)": lambda n: n % 2 == 0, "odd": lambda n: n % 2, "all": lambda n: True}
    for model in dict.fromkeys((None, embeddings)):
        found = stories_found(folder / "posts.csv", articles, model)
        for name, scored in parts.items():
            scores = b_cubed(found, [article.story for article in articles], scored)
            print(f"{model or 'words'}, {name} stories: B-cubed {_shown(scores)}", flush=True)


def _press(scratch: Path) -> None:
    for stories_a_day in (100, 2000):
        press = Press(stories_a_day=stories_a_day)
        articles = press.articles(10_000)
        found = stories_found(write_export(articles, scratch / "press.csv"), articles)
        true = [article.story for article in articles]
        print(f"press, {stories_a_day} stories a day: B-cubed {_shown(b_cubed(found, true))}")
        for name, stories in (("found", found), ("true", true)):
            reports = [(s, a.source, a.time) for s, a in zip(stories, articles, strict=True) if s is not None]
            print(f"  edges from the {name} stories: {_shown(edge_scores(reports, press.edges))}", flush=True)


def _speed(scratch: Path, counts: Sequence[int]) -> None:
    for count in counts:
        articles = Press(stories_a_day=1000).articles(count)
        command = [sys.executable, "-m", "netcover", "posts", write_export(articles, scratch / "speed.csv")]
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(command, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        rate = f"{len(articles) / seconds:,.0f} a processor second"
        print(f"netcover posts, {len(articles):,} posts: {rate}", flush=True)


def _shown(scores: Sequence[float]) -> str:
    return " / ".join(f"{score:.3f}" for score in scores)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stories", description=__doc__)
    parser.add_argument("--headlines", type=Path, metavar="DIR")
    parser.add_argument("--embeddings", metavar="MODEL")
    parser.add_argument("--posts", type=int, nargs="*", default=[50_000, 500_000], metavar="N")
    arguments = parser.parse_args()
    if arguments.headlines:
        _headlines(arguments.headlines, arguments.embeddings)
    with tempfile.TemporaryDirectory() as scratch:
        _press(Path(scratch))
        _speed(Path(scratch), arguments.posts)


if __name__ == "__main__":
    main()
