"""The simulator's refusals, as those of the flags that `simulate` and `demo` pass on to it."""

import re
from typing import Any

import click

from ...core import Simulator
from .._files._options import as_flag


def simulator_for(**flags: Any) -> Simulator:
    """An impossible value is wrong use, as it is for any other flag."""
    try:
        return Simulator(**flags)
    except ValueError as error:
        if not (match := re.match(r"(\w+)( must .*)", str(error))):
            raise
        raise click.UsageError(as_flag(match[1]) + match[2]) from None
