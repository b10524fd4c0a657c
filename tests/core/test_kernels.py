"""The containers under the kernels, and the cache of compiled code."""

import os
import random
import subprocess
import sys
import time

import numpy as np
import pytest

from netcover.core._kernels import COMPILING, arena_at, kernel, subroutine
from netcover.core._kernels._map import Map, enter, erase, lookup
from netcover.core._kernels._pools import Numbers


@kernel
def toggle(address, key, value):
    table = arena_at(Map, address)
    found = lookup(table, key)
    if found:
        erase(table, key)
    else:
        enter(table, key, value)
    return found


@pytest.mark.parametrize("keys", [12, 300, 20_000])
def test_the_map_is_a_dict(keys):
    rng = random.Random(keys)
    for _ in range(20_000 // keys):
        table, expected = Map(), {}
        pool = [rng.randrange(1, 1 << rng.choice([10, 40, 62])) for _ in range(keys)]
        for value in range(1, 3 * keys):
            key = rng.choice(pool)
            assert toggle(table.address, key, value) == expected.get(key, 0)
            if expected.pop(key, None) is None:
                expected[key] = value
        assert table.count == len(expected)


@pytest.fixture
def package(tmp_path):
    """Two modules of kernels, where neither their folder nor the home folder can hold a cache."""
    start = "from netcover.core._kernels import kernel, subroutine\n"
    (tmp_path / "callee.py").write_text(start + "@subroutine\ndef f(): return 1\n")
    (tmp_path / "caller.py").write_text(start + "from callee import f\n@kernel\ndef g(): return f()\n")
    (tmp_path / "__pycache__").write_text("a file, which stops even root")
    (tmp_path / "temporary").mkdir()
    places = {"HOME": "__pycache__", "XDG_CACHE_HOME": "__pycache__", "TMPDIR": "temporary"}
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {name: str(tmp_path / place) for name, place in places.items()}

    def run(meanwhile="pass", **variables):
        command = [sys.executable, "-B", "-c", f"import caller; {meanwhile}; print(caller.g())"]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment | variables, capture_output=True, text=True, check=True
        )
        return int(done.stdout), "compiling" in done.stderr

    return run


def test_kernels_are_cached_in_a_read_only_installation_until_their_source_changes(package, tmp_path):
    assert package() == (1, True)
    assert package() == (1, False)
    (tmp_path / "callee.py").write_text((tmp_path / "callee.py").read_text().replace("1", "2"))
    assert package() == (2, True)
    for entry in tmp_path.rglob("*.nbc"):
        entry.write_bytes(entry.read_bytes()[:40])
    assert package() == (2, True)
    assert package() == (2, False)
    (folder,) = (tmp_path / "temporary").iterdir()
    folder.chmod(0o777)
    assert package() == (2, True)


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_for_the_new_version(package, tmp_path):
    (tmp_path / "new.py").write_text((tmp_path / "callee.py").read_text().replace("1", "2"))
    assert package("import os; os.replace('new.py', 'callee.py')") == (1, True)
    assert package() == (2, True)


def test_an_array_of_constants_from_another_module_is_part_of_the_source(package, tmp_path):
    source = (tmp_path / "callee.py").read_text().replace("1", "TABLE[0]")
    (tmp_path / "callee.py").write_text("from table import TABLE\n" + source)
    for number in (1, 2):
        (tmp_path / "table.py").write_text(f"import numpy\nTABLE = numpy.array([{number}])\n")
        assert package() == (number, True)


def test_the_cache_is_never_beside_the_source_and_drops_only_versions_long_unused(package, tmp_path):
    (tmp_path / "__pycache__").unlink()
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path / "cache")}
    assert package(**cache) == (1, True)
    (folder,) = {entry.parent.parent for entry in tmp_path.rglob("*.nbc")}
    assert folder.is_relative_to(tmp_path / "cache")
    stale, recent, foreign = (folder / name for name in ("netcover.a-1", "netcover.a-2", "other-1"))
    for other, days in ((stale, 31), (recent, 29), (foreign, 31)):
        other.mkdir()
        os.utime(other, (time.time() - days * 86400,) * 2)
    source = (tmp_path / "callee.py").read_text()
    (tmp_path / "callee.py").write_text(source.replace("1", "2"))
    assert package(**cache) == (2, True)
    assert [other.exists() for other in (stale, recent, foreign)] == [False, True, True]
    (tmp_path / "callee.py").write_text(source)
    assert package(**cache) == (1, False)


SUMS = """
import numpy as np
from netcover.core._kernels import allocating_kernel

@allocating_kernel
def doubled(numbers):
    if len(numbers) > 9:
        raise ValueError("too many")
    twice = np.empty(len(numbers))
    for at in range(len(numbers)):
        twice[at] = 2 * numbers[at]
    return twice[-1]
"""
WARM = """
import sys, numpy as np, sums
print(sums.doubled(np.arange(3.0)), "numba" in sys.modules)
try:
    sums.doubled(np.arange(10.0))
except ValueError as error:
    import numba
    print(error, bool(numba._helperlib.c_helpers))
"""


def test_a_cached_kernel_runs_without_importing_numba_and_leaves_it_usable(tmp_path):
    (tmp_path / "sums.py").write_text(SUMS)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": "0"}
    for imported in (True, False):
        command = [sys.executable, "-c", WARM]
        output = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        assert output == f"4.0 {imported}\ntoo many True\n"


@subroutine
def last_of(numbers):
    return numbers[len(numbers) - 1]


@kernel
def last_of_both(address, numbers):
    return last_of(arena_at(Numbers, address).items) + last_of(numbers)


@pytest.mark.skipif(not COMPILING, reason="it is about machine code")
def test_each_kind_of_argument_has_its_own_code():
    stack, numbers = Numbers(), np.arange(6, dtype=np.int32)
    stack.view("items", 1)[:] = 10
    fixed = np.frombuffer(numbers.tobytes(), np.int32)
    given = numbers, numbers / 2, numbers[::2], fixed, bytes(range(6))
    assert [last_of_both(stack.address, each) for each in given] == [15, 12.5, 14, 15, 15]
    assert last_of_both(np.int64(stack.address), numbers) == 15
    assert len(last_of_both.loaded) == len(given)
    with pytest.raises(TypeError, match="not a list"):
        last_of_both(stack.address, [1])
    with pytest.raises(TypeError, match="only a kernel"):
        last_of(numbers)
