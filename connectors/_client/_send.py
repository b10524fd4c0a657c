"""Sending reports in parts, at a set rate if there is one, to `POST /reports`."""

import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import httpx
import msgspec

from ...core._reports import Batch
from ...stream._contracts import Rejection
from .._http._outgoing import failure
from .._limits import MAX_BODY_BYTES
from .._reading._records import SENT_HEADER
from ._connection import connect, refusal

PART_REPORTS = 10_000

Part = TypeVar("Part", Batch, list[Any])


class _Report(msgspec.Struct, omit_defaults=True, gc=False):
    marker: str
    node: str
    time: float | None = None


def as_records(batch: Batch) -> list[bytes]:
    """Each report as JSON."""
    encode = msgspec.json.Encoder().encode
    return [encode(_Report(*report)) for report in batch]


def paced(batches: Iterable[Part], rate: float | None) -> Iterator[Part]:
    """Report `i` comes out no sooner than `i / rate` seconds after the first.

    Time lost to a slow receiver is made up for, but not time spent waiting for the next batch.
    """
    due = 0.0
    for batch in batches:
        due, done = max(due, time.monotonic()), 0
        while done < len(batch):
            count = min(len(batch) - done, PART_REPORTS)
            if rate:
                time.sleep(max(due - time.monotonic(), 0))
                count = int(min(count, 1 + max(time.monotonic() - due, 0) * rate))
                due += count / rate
            part = slice(done, done + count)
            yield batch.rows(part) if isinstance(batch, Batch) else batch[part]
            done += count


# How long to try again where it is certain that the service took nothing.
UNREACHABLE_SECONDS = 5.0
OVERLOADED_SECONDS = 60.0


class _Rejected(msgspec.Struct):
    index: int
    reason: str


class _Reply(msgspec.Struct):
    accepted: int
    rejected: list[_Rejected]


class ToUrl:
    _refused_bytes = float("inf")  # The smallest body that has got 413, as from a proxy.

    def __init__(self, url: str, token_file: Path | None, path: str = "reports") -> None:
        self._path, self._headers = path, {b"content-type": b"application/x-ndjson"}
        self._client = connect(url.rstrip("/").removesuffix(f"/{path}"), token_file)
        self.place = str(self._client.base_url.copy_with(userinfo=b"")).rstrip("/")

    def send(self, batch: Batch, in_seconds: bool = False) -> list[Rejection]:
        """Return once the service has the good reports on disk. Times `in_seconds` take no further unit."""
        self._headers[SENT_HEADER] = b"seconds" if in_seconds else b"numbers"
        return self.send_records(as_records(batch))

    def send_records(self, records: list[bytes]) -> list[Rejection]:
        return self._send(records, 0)

    def close(self) -> None:
        self._client.close()

    def _send(self, records: list[bytes], first: int) -> list[Rejection]:
        body = b"\n".join(records)
        if len(records) > 1 and len(body) > min(MAX_BODY_BYTES, self._refused_bytes * 3 / 4):
            half = len(records) // 2
            return self._send(records[:half], first) + self._send(records[half:], first + half)
        response = self._post(body)
        if response.status_code == 413 and len(records) > 1:
            self._refused_bytes = len(body)
            return self._send(records, first)
        if response.status_code != 200:
            raise OSError(f"{self.place}: {refusal(response)}")
        try:
            reply = msgspec.json.decode(response.content, type=_Reply)
        except msgspec.DecodeError:
            raise OSError(f"{self.place} does not answer as a netcover service does") from None
        return [Rejection(first + bad.index, bad.reason) for bad in reply.rejected]

    def _post(self, body: bytes) -> httpx.Response:
        """A request that may have been taken is never repeated: its reports would count twice in `seq`."""
        started, pause = time.monotonic(), 0.05
        while True:
            try:
                response = self._client.post(self._path, content=body, headers=self._headers)
                if response.status_code != 503 or time.monotonic() - started >= OVERLOADED_SECONDS:
                    return response
            except (httpx.ConnectError, httpx.ConnectTimeout) as error:
                if time.monotonic() - started >= UNREACHABLE_SECONDS:
                    raise OSError(f"cannot connect to {self.place}: {failure(error)}") from None
            except httpx.HTTPError as error:
                raise OSError(f"no answer came from {self.place}: {failure(error)}") from None
            time.sleep(pause)
            pause = min(2 * pause, 1.0)
