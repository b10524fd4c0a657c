"""The parts that `netcover serve` is put together from.

A plug-in is a module with `OPTIONS`, a list of `click.Option`, and `install(service, **values)`, which gets
the `Assembly` and the values of those options before the service starts. Every plug-in is imported for
every `serve`, so it imports what is heavy only when one of its flags asks for it.
"""

from importlib import import_module
from types import ModuleType

# In the order of their flags in `--help`, and of their `install`.
PLUGINS = [
    "._kafka._plugin",
    "._question_routes",
    "._page._plugin",
    "._alerts._inbound",
    "._alerts._outbound",
    "._cli._feed_flags",
    "._cli._cluster_flags",
]


def plugins() -> list[ModuleType]:
    return [import_module(name, __package__) for name in PLUGINS]
