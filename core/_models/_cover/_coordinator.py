"""The live model for covers that are kept in shards. It holds the traces and the one ranking."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from ..._network import Update
from ..._reports import Batch
from ..._settings import Settings
from ..._traces._live import encode_names
from .._workers import ATTEMPTS, Connect, Link
from ._journal import write_at_once
from ._model import RankedModel
from ._router import Message, Router, acknowledge, pack, route, start_over
from ._shard import Shard

_WORDS_A_MESSAGE = 1 << 20


class Coordinator(RankedModel):
    """Each worker keeps a `Shard`. A link whose shard is gone raises `ConnectionError`.

    Then all shards are made anew from the kept reports, in all `attempts` times. If that fails too the error
    is raised, but the reports stay kept, and the next update that succeeds includes them.
    """

    def __init__(self, settings: Settings, connect: Connect, attempts: int = ATTEMPTS) -> None:
        super().__init__(settings)
        self._connect, self._attempts = connect, attempts
        self._router, self._message = Router(store=self.kept.store, parents=self._parents), Message()
        self._links: Sequence[Link] = ()
        self._repairs = 0
        self.kept.newly_named = []

    def close(self) -> None:
        """Let go of the shards, which frees their memory."""
        links, self._links = self._links, ()
        for link in links:
            link.close()

    def ingest_each(self, batch: Batch, seq: int, every: bool) -> Iterator[Update]:
        for at in range(len(batch)):
            update = self.ingest_batch(batch.rows(slice(at, at + 1)), seq + at)
            if every or update.added or update.removed:
                yield update if every else replace(update, changed=())

    def _advance(self, count: int, last: bool) -> None:
        route(self._router.address, count)
        if not last:
            return
        for attempts_left in reversed(range(self._attempts)):
            try:
                return self._exchange()
            except BaseException as error:
                self.close()
                if not (attempts_left and isinstance(error, ConnectionError)):
                    raise

    def _exchange(self) -> None:
        """Bring the shards up to date, and journal what they answer."""
        vocabulary, answers = self.kept.node_vocabulary, []
        named, self.kept.newly_named = self.kept.newly_named or [], []
        if not self._links:
            self._links = self._connect(Shard)
            start_over(self._router, len(self._links))
            named, answers = list(vocabulary.numbers.values()), [self._ranking.cancellation()]
        if named:
            rows, text = encode_names(vocabulary, named)
            for wait in [link.call("name", rows.astype("<i8").tobytes(), text) for link in self._links]:
                wait()

        starts, repairs = dict.fromkeys(range(len(self._links)), 0), 0
        while starts:
            waits = [self._send(shard, starts) for shard in list(starts)]
            for changes, count in [wait() for wait in waits]:
                answers.append(np.frombuffer(changes, "<i4").astype(np.int32))
                repairs += count
        acknowledge(self._router)
        self._repairs += repairs
        store = self.kept.store
        totals = store.report_count, store.node_count, store.order_high, store.order_low
        write_at_once(self._journal, np.concatenate(answers), *totals, self._parents.high, self._parents.low)

    def _send(self, shard: int, starts: dict[int, int]) -> Callable[[], tuple[bytes, int]]:
        """Send a shard its next message, and take it from `starts` after its last."""
        first = starts[shard] == 0
        starts[shard] = pack(
            self._router.address, self._message.address, shard, starts[shard], _WORDS_A_MESSAGE
        )
        if last := starts[shard] == self._router.changed.count:
            del starts[shard]
        if first and self._message.length == 0:
            return lambda: (b"", 0)
        words = self._message.view("words")[: self._message.length]
        return self._links[shard].call("take", words.astype("<i4").tobytes(), bool(last))

    def _repair_count(self) -> int:
        return self._repairs
