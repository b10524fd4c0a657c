"""How often `netcover replay` hides an alarm behind a page about another storm.

    python -m benchmarks.storms FOLDER [FLAG…]

The folder has `log.csv` (time, device, alarm) and `causes.csv` (row, cause, root). `replay` gets the flags.
"""

import csv
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from benchmarks import logs


def strays(pages: Iterable[Mapping[str, str]], root: Sequence[int]) -> tuple[int, int]:
    """The hidden alarms, and those of them that are in no true storm of an alarm which their page names."""
    total = wrong = 0
    for page in pages:
        named = {root[int(row)] for row in (page["root"] or page["shown"]).split()}
        hidden = [root[int(row)] for row in page["hidden"].split()]
        total, wrong = total + len(hidden), wrong + sum(own not in named for own in hidden)
    return total, wrong


def main() -> None:
    if len(sys.argv) < 2 or (log := logs.read(folder := Path(sys.argv[1]))).root is None:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        flags = ["--node", "alarm", "--group-by", "device", "-o", f"{scratch}/pages.csv", *sys.argv[2:]]
        subprocess.run([sys.executable, "-m", "netcover", "replay", folder / "log.csv", *flags], check=True)
        with open(f"{scratch}/pages.csv", encoding="utf-8") as file:
            total, wrong = strays(csv.DictReader(file), log.root)
    print(
        f"\n{wrong:,} of {total:,} hidden alarms ({wrong / max(total, 1):.2%}) belong to another true storm"
    )


if __name__ == "__main__":
    main()
