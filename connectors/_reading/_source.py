"""The bytes of one input as they arrive, unpacked if they are gzipped."""

import io
import os
import stat
import sys
import tempfile
import threading
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from itertools import chain
from typing import IO, Any

from .._limits import MAX_BODY_BYTES
from ._foreign import has_registry_prefix, without_assignment, without_registry_prefixes

BLOCK = 4 << 20
MAX_RATIO = 200  # Far above what logs reach, and far below the 1,032 that gzip reaches for a bomb.
_PATIENCE = 1.0  # Seconds of silence after which a live pipe has no more to show for now.
_MAGIC_BYTES = 8
_GZIP = b"\x1f\x8b"

File = str | os.PathLike[str] | IO[bytes]


class ByteSource:
    """An input. It is `live` if each report is to be answered as it arrives.

    `start` is its first bytes, and `position` counts those read of `size`, which is None for a pipe.
    """

    def __init__(self, file: IO[bytes], name: str, live: bool, most_bytes: int | None = None) -> None:
        self.name, self.live = name, live
        self.size, self.position = _size(file), 0
        self._file, self._most_bytes = file, most_bytes
        self._pipe = _Pipe(file) if live and self.size is None and _descriptor(file) is not None else None
        self._unpacking = False
        self._cleanup = ExitStack()
        self.start, self._chunks = _peek(self._read())
        self._gzipped = self.start.startswith(_GZIP)
        if self._gzipped:
            self.start, self._chunks = _peek(self._unpack(self._chunks))
        if has_registry_prefix(self.start):
            self.start, self._chunks = _peek(without_registry_prefixes(self._chunks))

    def __iter__(self) -> Iterator[bytes]:
        return self._chunks

    def stalled(self) -> bool:
        """Whether a live pipe is still open but stays silent."""
        return self._pipe is not None and not self._unpacking and not self._pipe.wait(_PATIENCE)

    def seekable(self) -> IO[bytes]:
        """All of the input, for the formats that are read from their end."""
        if self.size is not None and not self._gzipped:
            self._file.seek(0)
            return self._file
        copy = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        copy.writelines(self)
        copy.seek(0)
        return copy

    def check_unpacked(self, unpacked: int, packed: int | None = None) -> None:
        """Refuse a decompression bomb, before it is in memory."""
        if self._most_bytes is not None and unpacked > self._most_bytes:
            raise ValueError(f"{self.name}: unpacked, it is past the limit of {self._most_bytes >> 20} MiB")
        if unpacked > max(MAX_BODY_BYTES, MAX_RATIO * (packed or self.size or self.position)):
            raise ValueError(
                f"{self.name}: it unpacks to over 32 MiB and over {MAX_RATIO} times its size, which is the "
                "limit for a packed file; if you trust it, unpack it first"
            )

    def close(self) -> None:
        self._cleanup.close()
        if self._pipe is not None:
            self._pipe.close()

    def _read(self) -> Iterator[bytes]:
        while chunk := self._pipe.take() if self._pipe else self._file.read(BLOCK):
            if isinstance(chunk, str):
                raise ValueError(f"{self.name}: open the file in binary mode, or give its path")
            self.position += len(chunk)
            yield chunk

    def _unpack(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        member, unpacked = zlib.decompressobj(wbits=31), 0
        for data in chunks:
            self._unpacking = True
            while self._unpacking:
                if member.eof:
                    if not (data := data.lstrip(b"\0")):
                        self._unpacking = False
                        break
                    member = zlib.decompressobj(wbits=31)
                try:
                    piece = member.decompress(data, BLOCK)
                except zlib.error:
                    raise ValueError(f"{self.name}: the gzip data is damaged") from None
                data = member.unused_data if member.eof else member.unconsumed_tail
                unpacked += len(piece)
                self.check_unpacked(unpacked, self.position - len(data))
                self._unpacking = bool(data) or len(piece) == BLOCK
                if piece:
                    yield piece
        if not member.eof:
            raise ValueError(f"{self.name}: the gzip data ends too early")


@contextmanager
def open_source(file: File, live: bool = False, most_bytes: int | None = None) -> Iterator[ByteSource]:
    """A path, `-` for standard input, or a binary file, which stays open."""
    with ExitStack() as cleanup:
        if not isinstance(file, str | os.PathLike) and not hasattr(file, "read"):
            raise TypeError(f"a file is a path or an open binary file, not a {type(file).__name__}")
        if file == "-":
            if sys.stdin is None:
                raise ValueError("standard input is closed; name a file")
            opened, name = sys.stdin.buffer, "standard input"
        elif isinstance(file, str | os.PathLike):
            opened, name = cleanup.enter_context(open(file, "rb")), os.fspath(file)
        else:
            opened, name = file, str(getattr(file, "name", "the input"))
        source = ByteSource(opened, name, live, most_bytes)
        cleanup.callback(source.close)
        yield source


def rereadable(path: str) -> Callable[[], File]:
    """Gives the file from its start each time. A pipe is kept in memory for that."""
    if path != "-" and os.path.isfile(path):
        return lambda: path
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as pipe:
        data = pipe.read()

    def again() -> File:
        file = io.BytesIO(data)
        file.name = "standard input" if path == "-" else path
        return file

    return again


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    start = b""
    while len(start) < _MAGIC_BYTES and (chunk := next(chunks, b"")):
        start += chunk
    start = without_assignment(start)
    return start[:1024], chain([start] if start else [], chunks)


def _descriptor(file: IO[bytes]) -> int | None:
    try:
        return file.fileno()
    except (OSError, AttributeError):
        return None


def _size(file: Any) -> int | None:
    """The size of a plain file that is to be read from its start."""
    if isinstance(file, io.BytesIO):
        return None if file.tell() else len(file.getvalue())
    if not isinstance(file, io.BufferedReader) or (descriptor := _descriptor(file)) is None:
        return None
    status = os.fstat(descriptor)
    return status.st_size if stat.S_ISREG(status.st_mode) and not file.tell() else None


class _Pipe:
    """Reads a pipe on a thread, so that a backlog gathers into one block while the last is being worked on.

    It reads the descriptor itself, because Python cannot exit while a thread holds a file's buffer.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._chunks: deque[bytes] = deque()
        self._waiting = 0
        self._ended = False
        self._fault: OSError | None = None
        self._changed = threading.Condition()
        threading.Thread(target=self._fill, args=(os.dup(file.fileno()),), daemon=True).start()

    def wait(self, seconds: float | None) -> bool:
        """Whether bytes, or the end, came in that time."""
        with self._changed:
            return bool(self._changed.wait_for(lambda: self._chunks or self._ended, seconds))

    def take(self) -> bytes:
        """All that has arrived; empty at the end."""
        self.wait(None)
        with self._changed:
            data = b"".join(self._chunks)
            self._chunks.clear()
            self._waiting = 0
            self._changed.notify_all()
        if not data and self._fault:
            raise self._fault
        return data

    def close(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _fill(self, descriptor: int) -> None:
        try:
            while not self._ended and (chunk := os.read(descriptor, 1 << 20)):
                with self._changed:
                    self._chunks.append(chunk)
                    self._waiting += len(chunk)
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._waiting < BLOCK or self._ended)
        except OSError as fault:
            self._fault = fault
        finally:
            os.close(descriptor)
            self.close()
