"""The command line. Each command is in `_commands`, and is imported only when it is run."""

import atexit
import gc
import os
import sys
import threading
from importlib import import_module

import click

# Each command's place in `_commands`, and its summary, which stands here so that `--help` imports none.
COMMANDS = {
    "demo": ("_demo:command", "Watch a simulated network being recovered."),
    "infer": ("_infer:command", "Print the network for finished data."),
    "check": ("_check:command", "Say whether to trust a network, and which model to use."),
    "stream": ("_stream:command", "Read reports and print updates as they happen."),
    "serve": ("_serve:command", "Run the durable service."),
    "send": ("_send:command", "Replay a file into a service."),
    "export": ("_export:command", "Print the reports that a state folder keeps."),
    "backup": ("_backup:command", "Copy a state folder while its service runs."),
    "explain": ("_ask:explain", "Say why an edge or a report is there."),
    "forecast": ("_ask:forecast", "Say where a marker goes next."),
    "running": ("_ask:running", "Rank the markers that are still spreading."),
    "leaders": ("_ask:leaders", "List the nodes that lead."),
    "changes": ("_changes:command", "List the edges that began or ended."),
    "causes": ("_causes:causes", "Name the cause and the root of every event or report."),
    "links": ("_causes:links", "Print which places of a log are linked."),
    "replay": ("_replay:command", "Say how many pages a log of alarms would have cost."),
    "posts": ("_posts:command", "Print the reports of an export of posts."),
    "feeds": ("_feeds:command", "Poll feeds once and print their reports."),
    "simulate": ("_simulate:command", "Make reports from a known network."),
    "evaluate": ("_evaluate:command", "Score a network against the true one."),
    "curve": ("_curve:command", "Show the description length at each threshold."),
    "figures": ("_figures:command", "Run the paper's three experiments."),
}

_INTERRUPTED = 130
_OBJECTS_A_COLLECTION, _USUAL_OBJECTS_A_COLLECTION = 500_000, gc.get_threshold()[0]
# These may run for months, so once they are imported their garbage is collected as often as usual.
_ENDLESS = ("demo", "stream", "serve")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module, _, name = COMMANDS[cmd_name][0].partition(":")
        return getattr(import_module(f"._commands.{module}", __name__), name)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            from difflib import get_close_matches

            near = get_close_matches(args[0], COMMANDS, 1)
            advice = f"did you mean {near[0]!r}?" if near else "netcover --help lists them"
            if os.path.isfile(args[0]):
                advice = "for the network in a file, use netcover infer FILE"
            raise click.UsageError(f"unknown command {args[0]!r}; {advice}")
        found = super().resolve_command(ctx, args)
        if args[0] in _ENDLESS and gc.get_threshold()[0] == _OBJECTS_A_COLLECTION:
            gc.freeze()
            gc.set_threshold(_USUAL_OBJECTS_A_COLLECTION)
        return found

    def invoke(self, ctx: click.Context) -> object:
        # click would end with status 1 on a closed pipe, but a reader that has enough is no failure.
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            return _stop_writing()

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="""\b
Examples:
  netcover demo
  netcover infer reports.csv -o network.graphml
  tail -n +1 -f reports.jsonl | netcover stream
  netcover serve --state ./state""",
)
@click.version_option(package_name="netcover", message="netcover %(version)s")
def netcover() -> None:
    """Reconstruct who passes what to whom, from who reported what and when."""


def main() -> None:
    status = run_command()
    # Python would wait for a fit that nobody will read, but a signal must end a command within seconds.
    # And after Ctrl-C a thread may still be in LLVM, which the usual exit would tear down beneath it.
    if status == _INTERRUPTED or any(
        each.name.startswith("netcover-review") for each in threading.enumerate()
    ):
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


def run_command() -> int:
    """Run a command, and end in one line what is the user's to mend: status 1, or 2 for usage."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # It was closed. `print` would send messages into the data instead.
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    _spare_work()
    try:
        try:
            status = netcover.main(prog_name="netcover", standalone_mode=False)
        finally:
            sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = error.exit_code
    except click.ClickException as error:
        status = _fail(error.format_message(), error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        status = _INTERRUPTED
    except BrokenPipeError:
        status = _stop_writing()
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        status = _fail(f"{place}{error.strerror or error}", 1)
    except MemoryError:
        status = _fail("there is not enough memory", 1)
    except ValueError as error:
        status = _fail(str(error), 1)
    return status if isinstance(status, int) else 0


def _spare_work() -> None:
    """Settings for the whole process, which is why the library leaves them alone."""
    # Imports make a great many objects that stay, and the collector would keep walking them.
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)
    # A thread that comes back from Arrow or a kernel would wait 5 ms for the interpreter, each time.
    sys.setswitchinterval(0.001)
    # numpy's threads would spin for a while after its import, on the cores that ours need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _stop_writing() -> int:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _fail(message: str, status: int) -> int:
    from .._terminal import say

    say(f"error: {message}")
    return status
