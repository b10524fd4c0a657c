"""Text for a person's terminal."""

import sys


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out so that a name cannot steer the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    """Write one line to standard error."""
    print(f"netcover: {printable(message)}", file=sys.stderr, flush=True)
