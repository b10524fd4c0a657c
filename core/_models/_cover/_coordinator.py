"""The live model for covers that are kept in shards. It holds the traces and the one ranking."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from msgspec.structs import replace

from ..._network import Update
from ..._reports import Batch
from ..._settings import Settings
from ..._traces._live import encode_names
from .._workers import Call, Connect, Workers
from ._journal import write_at_once
from ._model import RankedModel
from ._router import Message, Router, acknowledge, pack, route, start_over
from ._shard import Shard

_WORDS_A_MESSAGE = 1 << 20
_NO_CHANGES = np.zeros(0, np.int32)


class Coordinator(RankedModel):
    """Each worker keeps a `Shard`. When one is lost, all are made anew from the kept reports.

    If no worker can be had a call raises `ConnectionError`, but its reports stay kept, and the next update
    that succeeds includes them.
    """

    def __init__(self, settings: Settings, connect: Connect) -> None:
        super().__init__(settings)
        self._workers = Workers(connect, Shard)
        self._router, self._message = Router(store=self.kept.store, parents=self._parents), Message()
        self._cancelled, self._repairs = _NO_CHANGES, 0
        self.kept.newly_named = []

    def close(self) -> None:
        """Let go of the shards, which frees their memory."""
        self._workers.close()

    def ingest_each(self, batch: Batch, seq: int, every: bool) -> Iterator[Update]:
        for at in range(len(batch)):
            update = self.ingest_batch(batch.rows(slice(at, at + 1)), seq + at)
            if every or update.added or update.removed:
                yield update if every else replace(update, changed=())

    def _advance(self, count: int, last: bool) -> None:
        route(self._router.address, count)
        if not last:
            return
        answers = self._workers.ask(self._router, self._start_over, self._catch_up)
        try:
            taken = [answer for own in answers for answer in own if answer]
            changes = [self._cancelled, *(np.frombuffer(words, "<i4") for words, _ in taken)]
            store, parents = self.kept.store, self._parents
            totals = store.report_count, store.node_count, store.order_high, store.order_low
            write_at_once(self._journal, np.concatenate(changes), *totals, parents.high, parents.low)
            acknowledge(self._router)
            self._repairs += sum(repairs for _, repairs in taken)
            self._cancelled, self.kept.newly_named = _NO_CHANGES, []
        except BaseException:
            self.close()  # The shards are ahead of the ledger.
            raise

    def _start_over(self, shards: int) -> list[list[Call]]:
        """New shards lack every name and report, and their answers take the place of all edges."""
        start_over(self._router, shards)
        self.kept.newly_named = list(self.kept.node_vocabulary.numbers.values())
        self._cancelled = self._ranking.cancellation()
        return []

    def _catch_up(self, shards: int) -> list[Iterator[Call]]:
        naming = []
        if self.kept.newly_named:
            rows, text = encode_names(self.kept.node_vocabulary, self.kept.newly_named)
            naming.append(("name", rows.astype("<i8").tobytes(), text))
        return [chain(naming, self._messages(shard)) for shard in range(shards)]

    def _messages(self, shard: int) -> Iterator[Call]:
        router, message, start = self._router, self._message, 0
        while start < router.changed.count:
            end = pack(router.address, message.address, shard, start, _WORDS_A_MESSAGE)
            if start or message.length:  # A shard that has had a message must hear of the last.
                words = message.view("words")[: message.length]
                yield "take", words.astype("<i4").tobytes(), bool(end == router.changed.count)
            start = end

    def _repair_count(self) -> int:
        return self._repairs
