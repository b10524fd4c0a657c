"""`python -m tests.connectors.kafka.dying STEP N serve …` kills itself when STEP has been done N times."""

import itertools
import os
import signal
import sys

from netcover.connectors._cli import main
from netcover.connectors._kafka._monitoring import GroupOffsets
from netcover.connectors._kafka._sink import KafkaSink
from netcover.connectors._kafka._source import KafkaSource
from netcover.connectors._kafka._writer import TopicWriter
from netcover.stream._store._writer import Store

STEPS = {
    "parsed": (KafkaSource, "_read"),
    "rejects published": (KafkaSource, "reject"),
    "stored": (Store, "commit"),
    "in the network": (KafkaSource, "committed"),
    "reset begun": (KafkaSink, "reset"),
    "update sent": (KafkaSink, "publish"),
    "record sent": (TopicWriter, "send"),
    "outputs flushed": (KafkaSink, "flush"),
    "offsets announced": (GroupOffsets, "announce"),
}

if __name__ == "__main__":
    (owner, name), count, calls = STEPS[sys.argv.pop(1)], int(sys.argv.pop(1)), itertools.count(1)
    step = getattr(owner, name)

    def fatal(*arguments, **options):
        result = step(*arguments, **options)
        if next(calls) == count:
            if owner is TopicWriter:  # So that part of an update is with the broker, and the rest is not.
                arguments[0].flush()
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    setattr(owner, name, fatal)
    main()
