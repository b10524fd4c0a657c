"""The containers under the kernels, and the cache of compiled code."""

import os
import random
import subprocess
import sys
import time

import pytest

from netcover.core._kernels import arena_at, kernel
from netcover.core._kernels._map import Map, enter, erase, lookup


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

    def run(**variables):
        command = [sys.executable, "-c", "import caller; print(caller.g())"]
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
