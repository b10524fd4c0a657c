"""The service's log: one record for each event, with a name and fields that a formatter can lay out."""

import logging
from typing import Any

_LOGGER = logging.getLogger("netcover")


def info(event: str, message: str, **fields: Any) -> None:
    _LOGGER.info("%s", message, extra={"event": event, "fields": fields})


def warning(event: str, message: str, **fields: Any) -> None:
    _LOGGER.warning("%s", message, extra={"event": event, "fields": fields})


def error(event: str, message: str, cause: BaseException | None = None, **fields: Any) -> None:
    """`cause` adds a traceback, for faults that are ours or a user's program's to mend."""
    _LOGGER.error("%s", message, exc_info=cause, extra={"event": event, "fields": fields})


def describe(cause: BaseException) -> str:
    """An exception in words for a person."""
    text, kind = str(cause), type(cause).__name__
    if text and (isinstance(cause, OSError | ValueError) or text.startswith(kind)):
        return text
    return f"{kind}: {text}" if text else kind
