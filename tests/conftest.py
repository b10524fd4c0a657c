"""Compiles the kernels before parallel tests start, so that each of their processes need not."""

import os
import subprocess
import sys

# As the command does. The threads of BLAS would spin while they wait for cores that other tests have.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

WARM_UP = """
from netcover.core import Engine, Simulator, reconstruct
reports = list(Simulator(nodes=10).reports(30))
reconstruct(reports, model={model!r}, window=20)
Engine(model={model!r}).ingest_many(reports)
"""


def pytest_sessionstart(session):
    if getattr(session.config.option, "numprocesses", None) and "PYTEST_XDIST_WORKER" not in os.environ:
        runs = [
            subprocess.Popen([sys.executable, "-c", WARM_UP.format(model=model)])
            for model in ("mdl", "timed")
        ]
        for run in runs:
            run.wait()
