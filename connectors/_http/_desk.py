"""How a route answers a question: beside the engine, from a view of it, and in bounded memory.

A route works out one answer at a time, and all who wait with the same question share it. A long answer is
encoded as its readers take it, and a route holds only a few of those.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple
from weakref import ref

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.types import Send

from ...core import Engine, UnknownNameError
from ...stream import _log
from ...stream._pieces import json_pieces
from ._bodies import json_reply
from ._context import ServiceContext

PIECE_BYTES = 1 << 16  # An answer of more is long.
MOST_HELD = 2  # Long answers. The causes of a million events take 60 MB.
# An answer that nobody has read for so long gives way to one that waits for its room.
STALLED_SECONDS = 10.0
_LOOK_SECONDS = 0.05


class Reply(NamedTuple):
    """`pieces` is called once for each reader."""

    pieces: Callable[[], Iterable[bytes]]
    media_type: str = "application/json"
    headers: Mapping[str, str] | None = None

    @classmethod
    def of(cls, value: Any) -> "Reply":
        return cls(lambda: chain(json_pieces(value), [b"\n"]))


@dataclass(eq=False)
class _LongAnswer:
    """An answer that is being sent. All its memory is in `reply` and in the readers' places in it."""

    question: object
    view: Callable[[], Engine | None]
    viewed_at: float
    reply: Reply
    read_at: float = field(default_factory=time.monotonic)
    readers: dict[object, Iterator[bytes]] = field(default_factory=dict)


class _CutOff(Exception):
    pass


class LongResponse(StreamingResponse):
    async def stream_response(self, send: Send) -> None:
        with suppress(_CutOff):  # Without its last chunk, the client knows that the body is not whole.
            await super().stream_response(send)


class Desk:
    """The questions of one route."""

    def __init__(self, service: ServiceContext, most_held: int = MOST_HELD) -> None:
        self._service, self._most_held = service, most_held
        self._turn = asyncio.Lock()
        self._held: list[_LongAnswer] = []
        self._short: tuple[object, float, Response] | None = None  # The latest, for those who waited.

    async def answer(self, request: Request, question: object, work: Callable[[Engine], Reply]) -> Response:
        """`work` runs on another thread, and gives equal replies for an equal `question`.

        The answer is never from before the call. A `ValueError` is the client's fault.
        """
        asked_at = time.monotonic()
        async with self._turn:
            if self._short and self._short[0] == question and self._short[1] > asked_at:
                return self._short[2]
            try:
                found = await self._shared(question, asked_at) or await self._made(question, work)
            except UnknownNameError as error:
                near = {"name": error.name, "suggestions": error.suggestions}
                return json_reply({"error": str(error), **near}, 404)
            except ValueError as error:
                raise HTTPException(400, str(error)) from None
            if isinstance(found, Response):
                return found
        pieces, media_type, headers = found.reply
        response = LongResponse(self._reader_of(found), headers=headers, media_type=media_type)
        if request.scope["http_version"] == "1.0":  # It has no chunks, so only a length can show a cut.
            response.headers["content-length"] = str(await self._service.beside(sum, map(len, pieces())))
        return response

    async def alone(self, make: Callable[[], Awaitable[Reply]]) -> AsyncIterator[bytes]:
        """The pieces of a reply that no other reader can share, for a `LongResponse`."""
        async with self._turn:
            await self._room()
            self._held.append(_LongAnswer(object(), lambda: None, 0.0, await make()))
            return self._reader_of(self._held[-1])

    async def _room(self) -> None:
        while len(self._held) >= self._most_held:
            stalled = min(self._held, key=lambda held: held.read_at)
            if time.monotonic() - stalled.read_at < STALLED_SECONDS:
                await asyncio.sleep(_LOOK_SECONDS)
                continue
            note = "an answer that nobody was reading has been cut off, to make room for another"
            _log.warning("answer_cut_off", note, readers=len(stalled.readers))
            self._drop(stalled)

    async def _shared(self, question: object, asked_at: float) -> _LongAnswer | None:
        same = [held for held in self._held if held.question == question]
        if same and same[-1].viewed_at <= asked_at and same[-1].view() is not await self._service.view():
            return None
        return same[-1] if same and same[-1] in self._held else None

    async def _made(self, question: object, work: Callable[[Engine], Reply]) -> _LongAnswer | Response:
        await self._room()
        viewed_at, view = time.monotonic(), await self._service.view()

        def begun() -> tuple[Reply, bytes]:
            return (reply := work(view)), next(even(reply.pieces()), b"")

        reply, first = await self._service.beside(begun)
        if len(first) < PIECE_BYTES:
            self._short = question, viewed_at, Response(first, 200, reply.headers, reply.media_type)
            return self._short[2]
        self._held.append(_LongAnswer(question, ref(view), viewed_at, reply))
        return self._held[-1]

    def _reader_of(self, held: _LongAnswer) -> AsyncIterator[bytes]:
        reader = object()
        held.readers[reader], held.read_at = even(held.reply.pieces()), time.monotonic()
        return self._sent(held, reader)

    async def _sent(self, held: _LongAnswer, reader: object) -> AsyncIterator[bytes]:
        try:
            while reader in held.readers:
                if not (piece := await self._service.encoding(_next_piece, held.readers[reader])):
                    return
                held.read_at = time.monotonic()
                yield piece
            raise _CutOff
        finally:
            held.readers.pop(reader, None)
            if not held.readers and held in self._held:
                self._drop(held)

    def _drop(self, held: _LongAnswer) -> None:
        self._held.remove(held)
        held.readers.clear()
        del held.reply


def _next_piece(pieces: Iterator[bytes]) -> bytes:
    return next(pieces, b"")


def even(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """All but the last have just `PIECE_BYTES`."""
    rest = b""
    for piece in pieces:
        start = 0  # A piece may be large, and shared with other readers, so it is never copied whole.
        while (end := start + PIECE_BYTES - len(rest)) <= len(piece):
            yield rest + piece[start:end]
            rest, start = b"", end
        rest += piece[start:]
    if rest:
        yield rest
