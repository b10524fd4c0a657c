"""Pictures of a network and of the paper's experiments. Only this package needs matplotlib."""

try:
    import matplotlib  # noqa: F401
except ModuleNotFoundError:
    raise ValueError("pictures need matplotlib: run pip install '.[plot]' in the clone of netcover") from None
