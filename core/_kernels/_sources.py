"""The source that this process runs, which an upgrade may since have replaced on disk."""

import sys
from functools import cache
from pathlib import Path


@cache
def source_of(module_name: str) -> bytes | None:
    """The module's file as it was when first asked for, or None if it has none."""
    try:
        return Path(getattr(sys.modules.get(module_name), "__file__", None) or "").read_bytes()
    except OSError:
        return None
