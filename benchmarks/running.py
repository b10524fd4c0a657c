"""How well `running` tells which markers go on.

The reports are cut at a percentile of their times. The horizon is a fortieth of the span from the 2nd to the
98th. Each marker with two reports or more is asked whether it gets another within the horizon. "Caught" is
the further reports of the 50 markers ranked first, over those of the best 50. The last columns set the
markers that were stated to go on beside those that did, by their idle time in horizons.
"""

import argparse
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from time import perf_counter, process_time
from typing import NamedTuple

import numpy as np

from benchmarks import cases
from benchmarks.worlds import WORLDS
from netcover.core import Engine
from netcover.core._models import AUTO, LIVE_MODELS

IDLE = [0, 1, 4, np.inf]


class Score(NamedTuple):
    by_idle_time: float
    auc: float
    caught: float
    in_range: float  # Of the first 50.
    stated_and_seen: list[tuple[float, int]]


def auc(score: np.ndarray, happened: np.ndarray) -> float:
    others = np.sort(score[~happened])
    below = others.searchsorted(score[happened]) + others.searchsorted(score[happened], "right")
    return float(below.mean() / 2 / len(others))


def score(reports: Sequence[tuple[str, str, float]], model: str = AUTO, cut: float = 60) -> Score:
    first = {(marker, node): time for marker, node, time in sorted(reports, key=lambda report: -report[2])}
    start, now, end = np.percentile(list(first.values()), [2, cut, 98]).tolist()
    within, engine = (end - start) / 40, Engine(model)
    engine.ingest_many([report for report in reports if report[2] <= now])
    further = Counter(marker for (marker, _), time in first.items() if now < time <= now + within)
    ranked = [m for m in engine.running(within, top=len(reports), at=now).markers if m.reports > 1]
    seen, idle, stated, low, high = np.array(
        [(further[m.marker], m.idle / within, m.continues, *m.range) for m in ranked]
    ).T
    bands = [(short <= idle) & (idle < long) for short, long in pairwise(IDLE)]
    return Score(
        auc(-idle, seen > 0),
        auc(stated, seen > 0),
        seen[:50].sum() / np.sort(seen)[-50:].sum(),
        ((low <= seen) & (seen <= high))[:50].mean(),
        [(stated[band].sum(), np.count_nonzero(seen[band])) for band in bands],
    )


def speed() -> None:
    engine, reports = Engine("mdl"), WORLDS["speed-dense"].case(1).reports
    engine.ingest_many(reports)
    engine.settle()
    for call in ("first", "second"):
        wall, processor = perf_counter(), process_time()
        engine.running()
        took = f"{perf_counter() - wall:.3f} s, {process_time() - processor:.3f} of processor time"
        print(f"the {call} call, with {len({report[0] for report in reports}):,} markers: {took}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cases.add_argument(parser)
    parser.add_argument("names", nargs="*", help="without any, it is only timed, on generated data")
    parser.add_argument("--model", choices=LIVE_MODELS, default=AUTO)
    parser.add_argument("--cut", type=float, action="append", help="default: 60")
    args = parser.parse_args()
    if not args.names:
        return speed()
    print(
        f"| case | cut | AUC by idle time | AUC | caught | in range | to 1 | to 4 | longer |\n{'|---' * 9}|"
    )
    for name in args.names:
        reports = cases.reports(cases.find(name, args.cases))
        for cut in args.cut or [60]:
            *figures, bands = score(reports, args.model, cut)
            cells = [*(f"{figure:.3f}" for figure in figures), *(f"{a:.0f} / {b}" for a, b in bands)]
            print(f"| {name} | {cut:g} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
