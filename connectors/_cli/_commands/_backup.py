"""`netcover backup`: a whole and checked copy of a state folder."""

from pathlib import Path

import click

from ..._terminal import say
from .._output import FOLDER


@click.command(
    epilog="""\b
Examples:
  netcover backup --state ./state backups/monday
  netcover serve --state backups/monday"""
)
@click.option(
    "--state", type=Path, required=True, envvar="NETCOVER_STATE", metavar="DIR", help="The service's folder."
)
@click.argument("target", type=FOLDER)
def command(state: Path, target: Path) -> None:
    """Copy a state folder to TARGET, a new or empty folder, and check the copy. Its service may run on."""
    from ....stream._store._backup import back_up

    say(f"{target} is a checked copy of {state} as it was at seq {back_up(state, target).seq}")
