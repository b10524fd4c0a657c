"""Compiled lanes against the numpy that runs in their place with the compiler off."""

import numpy as np
import pytest

from netcover.core._kernels import kernel, lanes


def every_operation(given, found):
    for start in range(0, given.shape[1], lanes.LANES):
        size, positive, small = (
            given.shape[1],
            lanes.load(given, start),
            lanes.load(given, given.shape[1] + start),
        )
        mixed = (2 - small) * small / 3.0 + 1 / positive
        mixed += lanes.at_least(small, 0.0) - lanes.lesser(small, positive) * lanes.greater(small, -1)
        lanes.store(found, start, lanes.log(positive))
        lanes.store(found, size + start, lanes.exp(small))
        lanes.store(found, 2 * size + start, mixed + lanes.sqrt(positive))
        lanes.store(found, 3 * size + start, lanes.spread(lanes.largest(small)))
        lanes.store(found, 4 * size + start, lanes.spread(lanes.total(positive)))


def test_compiled_lanes_are_numpy_s():
    rng = np.random.default_rng(1)
    given = np.stack([10 ** rng.uniform(-307, 308, 4000), rng.uniform(-700, 700, 4000)])
    given[:, :1000] = rng.uniform(0.5, 2, 1000), rng.uniform(-1, 1, 1000)
    given[:, 0] = 1.0, 0.0
    plain, compiled = np.zeros((2, 5, 4000))
    every_operation(given, plain)
    kernel(every_operation)(given, compiled)
    assert compiled[:2, 0].tolist() == [0.0, 1.0]
    assert compiled[0] == pytest.approx(plain[0], abs=1e-11)
    assert compiled[1] == pytest.approx(plain[1], rel=1e-11, abs=0)
    assert (compiled[2:4] == plain[2:4]).all()
    assert compiled[4] == pytest.approx(plain[4], rel=1e-14)
