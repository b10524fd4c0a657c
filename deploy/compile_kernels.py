"""Compile every kernel into the cache by using each model, so that no container has to."""

import pickle
from contextlib import closing

from netcover.core import Engine, Simulator, check, find_causes, reconstruct
from netcover.core._intake import as_batch
from netcover.core._models import MODELS
from netcover.core._models._workers import LocalLink
from netcover.core._settings import Settings
from netcover.core._traces import arrange
from netcover.stream._incidents import IncidentRule, LiveIncidents

reports = list(Simulator(nodes=30, p_infect=0.2, seed=0).reports(300))
for model in ("mdl", "cover", "timed"):
    reconstruct(reports, model=model)
    for window in (None, 50):
        reconstruct(reports, model=model, window=window)
        engine = Engine(model=model, window=window)
        engine.ingest_many(reports[:-100])
        engine = pickle.loads(pickle.dumps(engine))
        engine.ingest_many(reports[-100:-50])
        for report in reports[-50:]:
            engine.ingest(*report)
        marker, edge = reports[-1][0], engine.network().edges[0]
        engine.explain(edge.source, edge.target)
        engine.explain(marker=marker)
        engine.forecast(marker)
        engine.leaders()
        engine.forget(marker)
for model in ("naive1", "naive2"):
    reconstruct(reports, model=model)
reconstruct((marker, node) for marker in range(20) for node in range(1000))  # Long traces have more kernels.
check(reports)
find_causes(reports)
saved = {}
LiveIncidents(IncidentRule(1)).assign(as_batch(reports), saved)
LiveIncidents(IncidentRule(1), saved)


def connect(kind: type) -> list[LocalLink]:
    return [LocalLink(kind), LocalLink(kind)]


batch = as_batch(reports)
for name, spec in MODELS.items():
    if spec.workers:
        settings = Settings(name)
        with closing(spec.load(spec.workers)(settings, connect)) as on_workers:
            on_workers.ingest_batch(batch.rows(slice(-100)), 0)
            for seq, report in enumerate(reports[-100:], len(reports) - 100):
                on_workers.ingest(*report, seq)
            on_workers.network()
        if spec.sweeps:
            spec.load(spec.solver)(
                batch if spec.repeats else arrange(batch, settings), settings, connect=connect
            )
