"""`netcover serve`: from flags to a service."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ....core._intake._rules import as_flag
from ....core._intake._times import DATE_ORDERS, DECIMAL_MARKS, UNITS
from ....core._models import MODELS
from ..._client._connection import read_token
from ..._terminal import LOG_FORMATS, LOG_LEVELS, log_to_stderr
from .._flags import _alerts, _feeds, _incidents, _kafka, _verdict, _workers
from .._flags._engine import DURATION, EngineFlags, Seconds, engine_flags
from .._flags._reader import SELECTING_FLAGS, has_bare_duration, settings_under

if TYPE_CHECKING:
    from ..._http._context import ServiceContext
    from ..._http._server import Server

Extend = Callable[["ServiceContext"], object]

# In the order of their flags in `--help`, and of their `install`.
FLAG_GROUPS = (_incidents, _kafka, _alerts, _feeds, _workers, _verdict)
_RULES = (
    "marker",
    "node",
    "time",
    "no_time",
    "time_unit",
    "date_order",
    "decimal",
    "stamp",
    *SELECTING_FLAGS,
)


class _Port(click.IntRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        if str(value).startswith("tcp://"):
            self.fail(
                "Kubernetes has set NETCOVER_PORT; set it yourself, or enableServiceLinks: false", param, ctx
            )
        return super().convert(value, param, ctx)


class _Path(click.types.StringParamType):
    name = "path"
    envvar_list_splitter = "\n"  # A field's name may hold spaces.


@click.command(
    epilog="""\b
Every flag has an environment variable: --max-lag is NETCOVER_MAX_LAG.
Examples:
  netcover serve --state ./state
  curl localhost:8642/reports -d '{"marker": "story-1", "node": "wire", "time": 17}'
  curl localhost:8642/network"""
)
@click.option(
    "--state", type=Path, required=True, metavar="DIR", help="The folder of the store; made if absent."
)
@click.option(
    "--host", default="127.0.0.1", show_default=True, help="Any address but loopback needs a token."
)
@click.option(
    "--port", type=_Port(0, 65535), default=8642, show_default=True, metavar="N", help="0 takes a free one."
)
@click.option("--token-file", type=Path, metavar="FILE", help="Holds the token, in place of NETCOVER_TOKEN.")
@engine_flags()
@click.option("--trim", is_flag=True, help="Let a window narrower than the store's delete reports.")
@click.option(
    "--max-skew",
    type=DURATION,
    default="1h",
    show_default="1h, or a quarter of the window if that is less",
    help="With a window, reject reports dated further ahead of this machine's clock.",
)
@click.option("--marker", metavar="PATH", help="The field that holds the marker, such as story.id.")
@click.option("--node", type=_Path(), multiple=True, help="The field that holds the node; repeat to join.")
@click.option("--time", type=_Path(), multiple=True, help="The field that holds the time.")
@click.option("--only", type=_Path(), **SELECTING_FLAGS["only"])
@click.option("--keep-cleared", **SELECTING_FLAGS["keep_cleared"])
@click.option("--no-time", is_flag=True, help="Read no field as the time, whatever it looks like.")
@click.option("--time-unit", type=click.Choice(list(UNITS)), help="What a time that is a bare number counts.")
@click.option("--date-order", type=click.Choice(DATE_ORDERS), help="How to read a date such as 3/4/2024.")
@click.option("--decimal", type=click.Choice(DECIMAL_MARKS), help="The decimal mark in times such as 1,234.")
@click.option("--stamp", is_flag=True, help="Give a report without a time the moment of its arrival.")
@click.option(
    "--log-format", type=click.Choice(LOG_FORMATS), default="text", show_default=True, help="Of each line."
)
@click.option(
    "--log-level", type=click.Choice(LOG_LEVELS), default="info", show_default=True, help="The least logged."
)
def command(engine: EngineFlags, **_: Any) -> "Server | None":
    """Run the durable service: reports in, the network and its updates out, and a page to watch them on."""
    context = click.get_current_context()
    if context.obj:  # `build` is the caller.
        return _configure(engine, context.params, context.obj)
    log_to_stderr(context.params["log_format"], context.params["log_level"])  # An `install` may log.
    _configure(engine, context.params, None).run()
    return None


def _add_flag_groups() -> None:
    command.params += [option for group in FLAG_GROUPS for option in group.OPTIONS]
    for option in command.params:
        option.envvar = option.envvar or f"NETCOVER_{max(option.opts, key=len)[2:].upper().replace('-', '_')}"


def build(arguments: Sequence[object], extend: Extend | None = None) -> "Server":
    """The service that these flags describe, not yet started. `extend` may add to it last."""
    with command.make_context(
        "serve", list(map(str, arguments)), obj=extend or (lambda service: None)
    ) as context:
        return command.invoke(context)


def _configure(engine: EngineFlags, flags: dict[str, Any], extend: Extend | None) -> "Server":
    from ....stream._loop import MAX_SKEW, Loop
    from ..._http._context import ServiceContext
    from ..._http._server import Server
    from ..._reading._records import Fields

    token = read_token(flags["token_file"])
    unset = click.get_current_context().get_parameter_source("max_skew") is click.core.ParameterSource.DEFAULT
    max_skew = MAX_SKEW if unset else flags["max_skew"]
    loop = Loop(flags["state"], settings_under(engine, flags["time_unit"]), max_skew, flags["trim"])
    if engine.in_seconds:
        loop.needs_times = (
            f"{engine.in_seconds[0]} is in seconds, so reports need times; --stamp gives them one"
        )
    given = {name: flags[name] for name in _RULES}
    is_log = MODELS[engine.settings.model].repeats
    durations = (flag for flag in ("gap", "max_incident") if isinstance(flags[flag], Seconds))
    try:
        fields = Fields(
            **given,
            is_log=is_log,
            in_seconds=(*engine.in_seconds, *map(as_flag, durations)),
            flag=lambda option: as_flag(
                "group_by" if option == "marker" and (is_log or flags["gap"]) else option
            ),
            own_unit=has_bare_duration(),
            is_new=loop.is_new,
            clock=loop.clock,
        )
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    service = ServiceContext(loop, fields, flags["stamp"], flags)
    try:
        for group in FLAG_GROUPS:
            group.install(service, **{str(option.name): flags[str(option.name)] for option in group.OPTIONS})
        if extend:
            extend(service)
    except BaseException:
        service.cleanup.close()
        raise
    return Server(service, flags["host"], flags["port"], token)


_add_flag_groups()
