"""Publishing bad records, each with its reason and the place it came from."""

from collections.abc import Iterable
from typing import Any

import msgspec

from ._cluster import KafkaCluster
from ._topics import Topics
from ._writer import Writer, record_limit

_MOST_REASON = 1024
_MOST_KEY = 1024


class Rejects:
    def __init__(self, cluster: KafkaCluster, topics: Topics, name: str) -> None:
        self._name = name
        self._has_headers = cluster.is_modern
        self._limit = record_limit(cluster, topics.configs(name))
        self._writer = Writer(cluster, self._limit)

    def close(self) -> None:
        self._writer.close()

    def publish(self, rejects: Iterable[tuple[Any, str]]) -> None:
        """Return once the broker has every (record, reason)."""
        for record, reason in rejects:
            facts = {
                "reason": reason[:_MOST_REASON].encode(errors="backslashreplace").decode(),
                "topic": record.topic,
                "partition": record.partition,
                "offset": record.offset,
            }
            if self._has_headers:
                key = record.key and record.key[:_MOST_KEY]
                headers = [(name, str(fact).encode()) for name, fact in facts.items()]
            else:
                key, headers = msgspec.json.encode(facts), []
            room = self._limit - len(key or b"") - sum(len(name) + len(fact) for name, fact in headers)
            self._writer.send(self._name, record.value[: max(room, 0)], key, 0, headers)
        self._writer.flush()
