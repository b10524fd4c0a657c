"""A program that forks one `netcover serve` for each line of its input, so that a crash costs no start-up.

A line is JSON: `flags`; `die`, a point of `POINTS` and the visit at which the service kills itself there;
and `files`, a folder for a source and a sink. It answers with the process id, and again once that has ended.
"""

import json
import os
import signal
import sys
import traceback
from pathlib import Path

from netcover.connectors._cli._commands._serve import build
from netcover.connectors._http import _server  # noqa: F401
from netcover.core import Engine
from netcover.stream._commit import Committer
from netcover.stream._store import _writer
from netcover.stream._store._writer import Store
from tests.stream.traffic import ListSource, Mirror


def append(path, value):
    with path.open("a") as file:
        file.write(json.dumps(value) + "\n")


class FileSource(ListSource):
    def __init__(self, folder):
        super().__init__(json.loads((folder / "parts").read_text()))
        self.folder = folder

    def reject(self, delivery, rejected):
        for index, _ in rejected:
            append(self.folder / "rejects", delivery.reports[index])

    def committed(self, delivery):
        append(self.folder / "acknowledged", self.position)


class FileSink(Mirror):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def flush(self):
        append(self.folder / "mirror", [[[*pair, gain] for pair, gain in self.gains.items()], self.misfits])


# The service dies as soon as the method has done its work.
POINTS = {
    "loaded": (Committer, "_build"),
    "polled": (Committer, "_stepped"),
    "rejects published": (FileSource, "reject"),
    "reports written": (Store, "_insert"),
    "positions written": (Store, "_change"),
    "committed": (Store, "commit"),
    "engine updated": (Engine, "ingest_many"),
    "published": (Committer, "_publish"),
    "sink told": (FileSink, "publish"),
    "acknowledged": (FileSource, "committed"),
    "compacting": (Store, "_insert"),
    "compacted": (Store, "rewrite"),
}


def die_at(point, visit):
    owner, name = POINTS[point]
    method, visits = getattr(owner, name), []

    def deadly(*arguments):
        result = method(*arguments)
        if point != "compacting" or sys._getframe(1).f_code.co_name == "rewrite":
            visits.append(None)
        if len(visits) == visit:
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    setattr(owner, name, deadly)


def live(flags, die=None, files=None):
    def extend(service):
        if files:
            service.loop.sources.append(FileSource(Path(files)))
            service.loop.sinks.append(FileSink(Path(files)))

    _writer.SHORT_RUN, _writer.LONGEST_RUN, _writer.SLACK = 4, 9, 10
    if die:
        die_at(*die)
    build(flags, extend).run()


def main():
    Engine(window=1).ingest_many([("m", "a", 1), ("m", "b", 2)])  # Loads the kernels for all the lives.
    for line in sys.stdin:
        if not (child := os.fork()):
            try:
                live(**json.loads(line))
                os._exit(0)
            except BaseException:
                traceback.print_exc()
                os._exit(1)
        print(child, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


if __name__ == "__main__":
    main()
