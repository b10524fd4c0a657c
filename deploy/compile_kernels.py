"""Compile every kernel into the cache by using each model, so that no container has to."""

import pickle

from netcover.core import Engine, Simulator, check, find_causes, reconstruct
from netcover.core._intake import as_batch
from netcover.core._models._cover._coordinator import Coordinator
from netcover.core._models._workers import LocalLink
from netcover.core._settings import Settings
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

# A worker hears only of reports that have candidates, so the first alone would not do.
coordinator = Coordinator(Settings(), lambda kind: [LocalLink(kind)])
for seq, report in enumerate(reports[:100]):
    coordinator.ingest(*report, seq=seq)
