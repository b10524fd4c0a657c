"""Holding an engine to the twin."""

import random

import msgspec
import pytest

from netcover.core import Engine
from netcover.core._engine import model_of
from netcover.core._finished import infer
from netcover.core._models._cover._bitsets import FEWEST_CANDIDATES
from netcover.core._settings import Settings


def assert_same(found, expected):
    """Two updates or networks are equal, with `bits` to within rounding."""
    assert found.bits == pytest.approx(expected.bits, abs=1e-8, rel=1e-13)
    assert msgspec.structs.replace(found, bits=None) == msgspec.structs.replace(expected, bits=None)


def unjudged(reports, model, **chosen):
    """The network of `reconstruct` without its verdict, which would take most of a test's time."""
    return infer(reports, Settings(model, **chosen)).network


def eager_engine(long_repair, fewest_candidates=FEWEST_CANDIDATES, **settings):
    """An engine whose nodes get tallies, and whose pairs turn heavy, after this many reports.

    So small cases reach both. With a negative `fewest_candidates`, they reach the bitsets too.
    """
    engine = Engine(**settings)
    model_of(engine)._covers.long_repair = long_repair
    tallies = model_of(engine)._covers.tallies
    tallies.most_light = min(long_repair, tallies.most_light)
    model_of(engine)._covers.steps.bitsets.fewest_candidates = fewest_candidates
    return engine


def unruly_reports(seed, count, nodes=8, disorder=6):
    """Reports that overlap, tie, repeat, come late and correct each other."""
    rng = random.Random(seed)
    names = [f"{rng.choice(['', 'a long shared prefix '])}{number}" for number in range(nodes)]
    markers = max(1, 2 * count // nodes)
    reports = []
    for at in range(count):
        marker = at * markers // count + rng.randrange(3)
        node = names[min(rng.randrange(nodes), rng.randrange(2 * nodes))]
        reports.append((f"m{marker}", node, float(marker + rng.randrange(disorder))))
    return reports
