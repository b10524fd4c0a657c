from benchmarks.storms import Score, named_roots, score
from netcover.core import Engine
from netcover.stream._alerts._alert import AlertRules
from tests import faults


def test_an_alert_is_right_only_if_it_names_a_storm_s_root():
    events = [("a", kind, float(time)) for time, kind in enumerate("pqpqrsspq")]
    root = [0, 0, 2, 2, 2, 5, 5, 7, 7]  # The first is in the warm-up, and the third only flaps.
    named = [events[row] for row in (1, 2, 3, 4, 5)]
    assert score(named, events, root, warm_up=2) == Score(2, 4, 0.5, 3.0, 0.25, 0.25)


def test_a_storm_across_devices_is_one_alert_and_an_incident_misses_its_root():
    storm = faults.storm(1_750_000_000)
    events = [*faults.events()[:500], *storm]
    rules = AlertRules(paths=False, risk=0, warm_up=501)
    assert named_roots(events, Engine("events", topology=faults.links()), rules, None) == [storm[0]]
    assert named_roots(events, Engine("cover"), rules, 60) == [storm[1]]
