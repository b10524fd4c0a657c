"""Score the timed model on many simulated systems of services, or fit the weights by which it finds callers.

The systems differ in size, shape, timing, loss and clock. The first `--systems` seeds are for fitting, and
half as many again for scoring. Each real case that is named joins the fit with the weight of a third of the
simulated ones. It is also scored in halves: each half of its targets by weights fitted without that half.
"""

import argparse
import random
from collections.abc import Callable
from statistics import fmean
from typing import NamedTuple

import numpy as np

from benchmarks import cases
from benchmarks.worlds import Services
from netcover.core import evaluate
from netcover.core._intake import as_batch
from netcover.core._models._timed import _calls
from netcover.core._models._timed._fit import Fit, converge, paying
from netcover.core._models._timed._index import index
from netcover.core._models._timed._review import Survey, reviewed
from netcover.core._settings import Settings
from netcover.core._traces import arrange

Pair = tuple[str, str]


class System(NamedTuple):
    fit: Fit
    names: list[str]
    truth: set[Pair]

    def edges(self) -> set[Pair]:
        return self._named(reviewed(self.fit.data, paying(self.fit.links), self.fit.learned.loss.fitted))

    def links(self) -> set[Pair]:
        return self._named(paying(self.fit.links))

    def _named(self, links: np.ndarray) -> set[Pair]:
        return {(self.names[u], self.names[v]) for u, v in links[["source", "target"]].tolist()}

    def are_edges(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        pairs = np.broadcast(sources, targets)
        return np.array([(self.names[u], self.names[v]) in self.truth for u, v in pairs], bool)


class Question(NamedTuple):
    """A row of features for each answer, and which answers are right. To choose none scores 0."""

    features: np.ndarray
    right: np.ndarray
    weight: float


# A system, its weight in the fit, and which of its targets count.
Lesson = tuple[System, float, Callable[[int], bool]]


def fitted(reports: list[tuple[str, str, float]], truth: set[Pair]) -> System:
    settings = Settings("timed")
    traces = arrange(as_batch(reports), settings)
    data = index(traces, settings)
    assert data is not None
    return System(converge(data), traces.nodes, truth)


def simulated(seed: int) -> System:
    pick = random.Random(seed).choice
    case = Services(
        services=pick([12, 16, 25, 35]),
        markers=pick([500, 1200]),
        loss=pick([0, 0, 0, 0, 0.01, 0.05, 0.1, 0.15]),
        late=pick([0, 0, 0, 0, 0, 0.05, 0.2, 0.9]),
        optional=pick([0, 0.1, 0.2, 0.5]),
        at_once=pick([0, 0, 0, 0, 0.15, 0.3, 1]),
        shared=pick([0.1, 0.35, 0.5, 0.6]),
        proxies=pick([0, 0, 1, 2]),
        gateway=pick([False, True]),
        twins=pick([0, 0, 1, 2]),
        speeds=pick([0.3, 0.5, 0.7]),
        work=pick([0.3, 0.7, 1.5, 2, 4]),
        noise=pick([0.15, 0.3, 0.3, 0.5, 0.9]),
        tick=pick([0.01, 0.01, 1, 1, 3]),
    ).case(seed)
    return fitted(case.reports, set(case.truth))


def child_questions(system: System, weight: float, counts: Callable[[int], bool]) -> list[Question]:
    calls = Survey(system.fit.data, paying(system.fit.links)).calls(system.fit.learned.loss.fitted)
    features = np.column_stack([calls.evidence[name] for name in _calls.CHILD_WEIGHTS])
    right = system.are_edges(calls.signs["source"], calls.signs["target"])
    rows = [row for row, target in enumerate(calls.signs["target"].tolist()) if counts(target)]
    return [Question(features[[row]], right[[row]], weight / len(right) ** 0.5) for row in rows]


def caller_questions(system: System, weight: float, counts: Callable[[int], bool]) -> list[Question]:
    """Each step of each target's choice, which goes on with the best of the right answers."""
    survey, questions = Survey(system.fit.data, paying(system.fit.links)), []
    calls = survey.calls(system.fit.learned.loss.fitted)
    for target in filter(counts, survey.targets):
        company, following = survey.read(target)
        choice = _calls.CallerChoice(calls, company, following)
        true = system.are_edges(company.nodes[choice.columns], np.array(target))
        while len((step := choice.evidence())[0]):
            options, evidence = step
            # A caller that is chosen already must not take the rows of one that is not.
            covers, right = choice.covers[choice.left][:, options], true[options]
            owed = covers[:, right & (evidence["chosen"] == 0)].any(axis=1)
            right &= (evidence["chosen"] == 0) | (covers[owed].sum(axis=0) <= covers.sum(axis=0) / 2)
            features = np.column_stack([evidence[name] for name in _calls.CALLER_WEIGHTS])
            questions.append(Question(features, right, weight / len(survey.targets) ** 0.5))
            if not right.any():
                break
            score = _calls.weighted(evidence, _calls.CALLER_WEIGHTS)
            choice.take(int(options[np.where(right, score, -np.inf).argmax()]))
    return questions


def likeliest(questions: list[Question], weights: np.ndarray) -> np.ndarray:
    """The weights that make a right answer likeliest under a softmax, by damped Newton steps with a ridge."""
    features = np.vstack([part for q in questions for part in (q.features, 0 * q.features[:1])])
    right = np.concatenate([np.append(q.right, not q.right.any()) for q in questions])
    sizes, counts = np.array([len(q.right) + 1 for q in questions]), np.array([q.weight for q in questions])
    starts, ridge = sizes.cumsum() - sizes, 0.3

    def shares(odds: np.ndarray) -> np.ndarray:
        return odds / np.add.reduceat(odds, starts).repeat(sizes)

    for _ in range(30):
        odds = np.exp(features @ weights)
        stated, wanted = shares(odds), shares(odds * right)
        slope = features.T @ ((stated - wanted) * counts.repeat(sizes)) + ridge * weights
        means = np.add.reduceat(features * stated[:, None], starts)
        curve = (features.T * stated * counts.repeat(sizes)) @ features - (means.T * counts) @ means
        weights = weights - 0.5 * np.linalg.solve(curve + ridge * np.eye(len(weights)), slope)
    return weights


def learn(lessons: list[Lesson]) -> None:
    """Replace the model's weights, in this process only."""
    for weights, ask in (_calls.CHILD_WEIGHTS, child_questions), (_calls.CALLER_WEIGHTS, caller_questions):
        questions = [question for lesson in lessons for question in ask(*lesson)]
        found = likeliest(questions, np.array(list(weights.values())))
        weights.update(zip(list(weights), found.round(1).tolist(), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help="real systems of services")
    parser.add_argument("--systems", type=int, default=120, help="default: 120")
    parser.add_argument("--fit", action="store_true", help="fit the weights first, and print them")
    cases.add_argument(parser)
    args = parser.parse_args()
    if args.systems < 2:
        parser.error("--systems must be at least 2")
    folders = {name: cases.find(name, args.cases) for name in args.names}
    real = {name: fitted(cases.reports(folder), cases.truth(folder)) for name, folder in folders.items()}

    if args.fit:
        lessons: list[Lesson] = [(simulated(seed), 1.0, lambda _: True) for seed in range(args.systems)]
        for name, system in real.items():
            edges = set()
            for half in 0, 1:
                learn([*lessons, (system, args.systems / 3, lambda target, half=half: target % 2 != half)])
                edges |= {edge for edge in system.edges() if system.names.index(edge[1]) % 2 == half}
            print(f"{name}, in halves: F1 {evaluate(edges, system.truth).f1:.3f}", flush=True)
        learn(lessons + [(system, args.systems / 3, lambda _: True) for system in real.values()])
        print(f"CHILD_WEIGHTS = {_calls.CHILD_WEIGHTS}\nCALLER_WEIGHTS = {_calls.CALLER_WEIGHTS}\n")

    unseen = [simulated(seed) for seed in range(args.systems, args.systems * 3 // 2)]
    rows = {f"{len(unseen)} simulated systems": unseen} | {name: [system] for name, system in real.items()}
    print("| case | F1 of the links | F1 of the edges |\n|---|---|---|")
    for name, systems in rows.items():
        scores = (
            fmean(evaluate(of(one), one.truth).f1 for one in systems) for of in (System.links, System.edges)
        )
        print(f"| {name} | {' | '.join(f'{score:.3f}' for score in scores)} |")


if __name__ == "__main__":
    main()
