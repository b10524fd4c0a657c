"""Print, as a Markdown table, how well the fitted models follow a network that changes."""

import argparse
import heapq
import random
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from netcover.core import Network, evaluate, reconstruct

Pair = tuple[str, str]
SINCE = (0, 500, 1000, 2000)  # The markers since the change at which the network is scored.
NEAR = 500  # A change is dated if it is within so many markers of the true one.


class Story(NamedTuple):
    reports: list[tuple[str, str, float]]
    before: set[Pair]
    after: set[Pair]


@dataclass(frozen=True)
class Drift:
    """A marker starts in each unit of time. After so many some edges are replaced, and as many follow."""

    nodes: int = 100
    edges: int = 200
    markers: int = 5000
    replaced: float = 0.25
    chance: float = 0.45
    loss: float = 0.1
    fade: float = 0  # The markers over which the old edges fade and the new ones grow, up to the change.
    places: int = 0  # With some, it is a log: each marker is a storm on one of them.

    @property
    def model(self) -> str:
        return "events" if self.places else "timed"

    def story(self, seed: int) -> Story:
        rng, names = random.Random(seed), [f"n{node}" for node in range(self.nodes)]
        moved = round(self.replaced * self.edges)
        pairs = rng.sample(
            [(one, other) for one in names for other in names if one != other], self.edges + moved
        )
        before, after = set(pairs[: self.edges]), set(pairs[moved:])
        leaving = {name: [pair for pair in pairs if pair[0] == name] for name in names}
        reports = []
        for start in range(2 * self.markers):
            new = min(max((start - self.markers) / (self.fade or 0.5) + 1, 0), 1)
            marker = f"p{rng.randrange(self.places)}" if self.places else f"m{start}"
            waiting, reached = [(start + rng.random(), rng.choice(names))], set()
            while waiting:
                time, node = heapq.heappop(waiting)
                if node in reached:
                    continue
                reached.add(node)
                if rng.random() >= self.loss:
                    reports.append((marker, node, time))
                for pair in leaving[node]:
                    if rng.random() < self.chance * max(
                        (1 - new) * (pair in before), new * (pair in after), pair in before and pair in after
                    ):
                        heapq.heappush(waiting, (time + rng.expovariate(1), pair[1]))
        return Story(reports, before, after)

    def seen(self, story: Story, since: float) -> Network:
        return reconstruct(
            [report for report in story.reports if report[2] < self.markers + since], self.model
        )

    def dated(self, story: Story, network: Network) -> int:
        """The changes that are true, and near the true time or within the fading."""
        true = {"began": story.after - story.before, "ended": story.before - story.after}
        return sum(
            (change.source, change.target) in true[change.change]
            and -NEAR - self.fade <= change.time - self.markers <= NEAR
            for change in network.changes
        )


def present(network: Network) -> list[Pair]:
    return [(edge.source, edge.target) for edge in network.edges if edge.until is None]


CASES = {
    "cascades": Drift(),
    "cascades, weaker edges": Drift(chance=0.25, edges=300),
    "cascades, five edges change": Drift(replaced=0.025),
    "cascades, fading over 2,000": Drift(fade=2000),
    "cascades, no change": Drift(replaced=0),
    "log": Drift(nodes=40, edges=80, chance=0.35, places=60),
    "log, fading over 2,000": Drift(nodes=40, edges=80, chance=0.35, places=60, fade=2000),
    "log, no change": Drift(nodes=40, edges=80, chance=0.35, places=60, replaced=0),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    since = ", ".join(map(str, SINCE))
    print(f"| case | F1 after {since} markers | true changes | dated | other changes |")
    print("|---|---|--:|--:|--:|")
    for name in arguments.cases:
        drift, rows = CASES[name], []
        for story in map(drift.story, range(1, arguments.seeds + 1)):
            truths = (story.after if since or drift.fade else story.before for since in SINCE)
            scores = [
                evaluate(present(drift.seen(story, since)), truth).f1
                for since, truth in zip(SINCE, truths, strict=True)
            ]
            dated = drift.dated(story, whole := drift.seen(story, drift.markers))
            rows.append([*scores, len(story.before ^ story.after), dated, len(whole.changes) - dated])
        *scores, true, dated, other = map(fmean, zip(*rows, strict=True))
        f1 = ", ".join(f"{score:.2f}" for score in scores)
        print(f"| {name} | {f1} | {true:.0f} | {dated:.1f} | {other:.1f} |", flush=True)


if __name__ == "__main__":
    main()
