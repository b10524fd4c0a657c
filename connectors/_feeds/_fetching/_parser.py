"""Parses feeds in a process apart, so that a monstrous one can be stopped and never slows the engine.

Run as a program, this is that process: it answers each document on standard input with its entries,
or with the reason why it has none. Each message is MessagePack after its length.
"""

import asyncio
import contextlib
import struct
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process

from msgspec import msgpack

from ._entries import Document, Entry, FeedError

_LENGTH = struct.Struct("!Q")
_TURN = 2.0  # Seconds after which a document no longer keeps the next one waiting.


class Parser:
    """One process serves all feeds in turn. Another starts whenever a document outstays its turn."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._turn = asyncio.Lock()
        self._idle: Process | None = None

    async def entries(self, document: Document) -> list[Entry]:
        """As `read_entries`, but it also raises `FeedError` when the time is up."""
        async with self._turn:
            work = asyncio.create_task(self._parse(document))
            try:
                await asyncio.wait([work], timeout=_TURN)
            except asyncio.CancelledError:
                work.cancel()
                await asyncio.gather(work, return_exceptions=True)
                raise
        return await work

    async def close(self) -> None:
        if process := self._idle:
            self._idle = None
            await _end(process)

    async def _parse(self, document: Document) -> list[Entry]:
        process, self._idle = self._idle, None
        if process is None or process.returncode is not None:
            # A session of its own keeps a Ctrl-C from it; it ends when its input does.
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", __name__),
                stdin=PIPE,
                stdout=PIPE,
                stderr=DEVNULL,
                start_new_session=True,
            )
        try:
            async with asyncio.timeout(self._timeout):
                answer = await _ask(process, document)
            if self._idle is None:
                self._idle = process
        except TimeoutError:
            raise FeedError("unreadable", f"parsing took more than {self._timeout:g} s") from None
        except (asyncio.IncompleteReadError, OSError):
            raise FeedError(
                "unreadable", "the parser's process ended; it may have run out of memory"
            ) from None
        finally:
            if process is not self._idle:
                await _end(process)
        if isinstance(answer, str):
            raise FeedError("unreadable", answer)
        return answer


async def _ask(process: Process, document: Document) -> list[Entry] | str:
    assert process.stdin
    assert process.stdout
    process.stdin.write(_framed(document))
    await process.stdin.drain()
    (size,) = _LENGTH.unpack(await process.stdout.readexactly(_LENGTH.size))
    return msgpack.decode(await process.stdout.readexactly(size), type=list[Entry] | str)


async def _end(process: Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        process.kill()
    await process.communicate(b"")


def _framed(message: object) -> bytes:
    data = msgpack.encode(message)
    return _LENGTH.pack(len(data)) + data


def _answer_all() -> None:
    from ._formats import read_entries

    requests, answers = sys.stdin.buffer, sys.stdout.buffer
    while header := requests.read(_LENGTH.size):
        document = msgpack.decode(requests.read(*_LENGTH.unpack(header)), type=Document)
        try:
            answer = _framed(read_entries(document))
        except FeedError as error:
            answer = _framed(str(error))
        except Exception as error:  # The parsers are lenient, but any text at all can reach them.
            answer = _framed(f"the parser failed with {error!r:.200}")
        answers.write(answer)
        answers.flush()


if __name__ == "__main__":
    _answer_all()
