"""The flag that turns the verdict off, for `infer` and `serve`."""

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from ..._http._context import ServiceContext

OPTIONS = [
    click.Option(
        ["--no-verdict"], is_flag=True, help="Do not compare the network with one of shuffled reports."
    )
]


def install(service: "ServiceContext", no_verdict: bool) -> None:
    from ..._http._verdict import add_route

    add_route(service, not no_verdict)
