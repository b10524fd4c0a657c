"""Compile every kernel into the cache by using each model, so that no container has to."""

import pickle
import random

from netcover.core import Engine, Simulator, check, find_causes, reconstruct
from netcover.core._engine import model_of
from netcover.core._intake import as_batch
from netcover.core._models import LIVE_MODELS, MODELS
from netcover.core._models._workers import LocalLink
from netcover.stream._cluster import Cluster
from netcover.stream._incidents import IncidentRule, LiveIncidents


class LocalCluster(Cluster):
    def _connect(self, kind: type) -> list[LocalLink]:
        return [LocalLink(kind), LocalLink(kind)]


reports = list(Simulator(nodes=30, p_infect=0.2, seed=0).reports(300))


def use(engine: Engine, model: str) -> None:
    engine.ingest_many(reports[-100:-50])
    for report in reports[-50:]:
        engine.ingest(*report)
    engine.settle()
    marker, edge = reports[-1][0], engine.network().edges[0]
    engine.explain(edge.source, edge.target)
    engine.explain(marker=marker)
    if not MODELS[model].repeats:
        engine.forecast(marker)
        engine.running()
    engine.leaders()
    engine.forget(marker)


for model in MODELS:
    reconstruct(reports, model=model)
for model in LIVE_MODELS:
    reconstruct(reports, model=model, window=1000)
    LocalCluster().reconstruct(reports, model=model)
    for window in (None, 1000):
        engine = Engine(model=model, window=window)
        engine.ingest_many(reports[:-100])
        use(pickle.loads(pickle.dumps(engine)), model)
    on_workers = LocalCluster().engine(model=model)
    on_workers.ingest_many(reports[:-100])
    use(on_workers, model)
# Long traces have kernels of their own.
reconstruct(((marker, node) for marker in range(20) for node in range(1000)), model="mdl")
# So have markers of several kinds.
rng = random.Random(0)
reconstruct(
    (m, 30 * (m % 2) + node, m + rng.random()) for m in range(600) for node in rng.sample(range(30), 6)
)
model_of(Engine(model="mdl")).withhold("as after a bad verdict", 0)
check(reports)
find_causes(reports)
saved = {}
LiveIncidents(IncidentRule(1)).assign(as_batch(reports), saved)
LiveIncidents(IncidentRule(1), saved)
