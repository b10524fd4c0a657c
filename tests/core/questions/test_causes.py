"""Causes, storms and explanations under the model of events."""

import random
from collections import defaultdict

import pytest

from netcover.core import Engine, ReportError, UnknownNameError, find_causes, reconstruct
from netcover.core._engine import restore
from netcover.core._finished import fit_causes
from netcover.core._intake import as_batch
from netcover.core._questions._causes import Attribution, CauseTable
from netcover.core._settings import Settings
from tests import faults

SETTINGS = Settings("events", topology=faults.links())


@pytest.fixture(scope="module")
def fit():
    return fit_causes(as_batch(list(faults.events())), SETTINGS)


@pytest.fixture(scope="module")
def engine():
    return restore(SETTINGS, len(faults.events()), True, as_batch(list(faults.events())))


def by_event(table):
    """Each event's cause and root, as events."""
    events = [(one.place, one.kind, one.time) for one in table]
    firsts = {events[one.row]: one for one in table[::-1] if one.kind}
    return {
        event: (one.cause is not None and events[one.cause], events[one.root])
        for event, one in firsts.items()
    }


def test_a_storm_crosses_devices(fit):
    table = CauseTable(fit, as_batch([*faults.storm(1_750_000_000), ("sw-6", "LinkDown", 1_750_000_003)]))
    assert [(one.cause, one.root) for one in table] == [(None, 0), (0, 0), (0, 0), (1, 0), (None, 4)]
    (storm,) = table.storms()
    assert (storm.kind, storm.size, storm.span, storm.places) == (
        "PowerLoss",
        4,
        33,
        ("agg-1", "sw-1", "sw-2"),
    )
    tree = table.tree(3)
    assert (tree.storm, tree.events) == (storm, tuple(table[:4]))
    assert ("sw-2", "BgpDown") in [(threat.place, threat.kind) for threat in tree.at_risk]


def test_flapping_is_no_storm_and_a_tree_has_each_alarm_once():
    start = 1_750_000_000
    flaps = [("sw-6", "FanNoise", start + 9000 * burst + 2 * at) for burst in range(1, 30) for at in range(6)]
    repeats = [("sw-2", "LinkDown", start + 6 + at) for at in range(3)]
    table = find_causes([*faults.storm(start), *repeats, *flaps, *faults.events()], topology=faults.links())
    assert max(storm.size for storm in table.storms(1) if storm.kind == "FanNoise") == 6
    assert not [storm for storm in table.storms() if storm.kind == "FanNoise"]
    assert table.storm_count == len(table.storms())
    assert [(alarm.kind, alarm.count) for alarm in table.tree(9).alarms] == [("FanNoise", 6)]
    assert [(a.row, a.cause, a.place, a.delay, a.count, a.last - start) for a in table.tree(0).alarms] == [
        (0, None, "agg-1", None, 1, 0),
        (1, 0, "sw-1", 4, 1, 4),
        (2, 0, "sw-2", 5, 4, 8),
        (3, 1, "sw-1", 29, 1, 33),
    ]
    for storm in table.storms():
        alarms = table.tree(storm.root).alarms
        assert sum(alarm.count for alarm in alarms) == storm.size
        assert all(
            alarm.cause in [above.row for above in alarms[:at]] for at, alarm in enumerate(alarms) if at
        )


def test_rows_keep_their_numbers_when_unsorted_doubled_or_unread(fit):
    rng, plain = random.Random(1), CauseTable(fit, as_batch(list(faults.events())))
    rows = [*faults.events(), *rng.sample(faults.events(), 200), *[None] * 20]
    rng.shuffle(rows)
    rows = [None, *rows, None]
    skipped = [number for number, row in enumerate(rows) if row is None]
    table = CauseTable(fit, as_batch(list(filter(None, rows))), skipped)
    assert [one.kind and (one.place, one.kind, one.time) for one in table] == rows
    assert [table[number] for number in skipped] == [Attribution(number, None, number) for number in skipped]
    assert by_event(table) == by_event(plain)
    for number, one in enumerate(table):
        assert (one.row, one.root) == (number, number if one.cause is None else table[one.cause].root)

    members = defaultdict(list)
    for event, (_, root) in sorted(by_event(plain).items(), key=lambda item: item[0][2]):
        members[root].append(event)
    expected = [(root, len(all), all[-1][2] - root[2], {e[0] for e in all}) for root, all in members.items()]
    assert [(rows[s.root], s.size, s.span, set(s.places)) for s in table.storms(1)] == expected
    assert (
        len(table.storms())
        == table.storm_count
        == sum(len({e[:2] for e in all}) > 1 for all in members.values())
    )
    with pytest.raises(ValueError, match="row 0 could not be read"):
        table.tree(0)
    with pytest.raises(ValueError, match=f"there is no row {len(rows)}"):
        table.tree(len(rows))


def test_the_function_and_an_engine_agree(engine):
    table = find_causes(faults.events(), topology=faults.links())
    assert list(table) == list(engine.causes())
    assert {(edge.source, edge.target): edge.scope for edge in table.network.edges} == faults.SCOPES
    frame = table.to_pandas()
    assert frame["cause"].isna().sum() == len(table.storms(1))
    assert frame["root"].tolist() == [one.root for one in table]


def test_an_empty_log_has_no_causes():
    for table in (find_causes([]), Engine("events").causes()):
        assert (list(table), table.storms(1), table.links, len(table.to_pandas())) == ([], [], (), 0)
    assert Engine("events").leaders() == ()


def test_what_cannot_work_is_refused():
    with pytest.raises(ReportError, match="needs times"):
        find_causes([("sw-1", "LinkDown")])
    for call in (lambda **given: Engine("timed", **given), lambda **given: reconstruct([], "timed", **given)):
        with pytest.raises(ValueError, match="a topology needs the model events"):
            call(topology=[("a", "b")])
    for call in (find_causes, lambda log, **given: reconstruct(log, "events", **given)):
        with pytest.raises(
            ValueError, match=r"no name in the topology .* 'SW-1', 'SW-2', and the events have 'agg-1'"
        ):
            call(faults.storm(), topology=[("SW-1", "SW-2")])


def test_an_edge_is_explained_by_the_events_that_it_caused(engine):
    table, edge = engine.causes(), engine.explain("PowerLoss", "LinkDown")
    pairs = [(table[one.cause], one) for one in table if one.kind == "LinkDown" and one.cause is not None]
    own = {(a.place, a.time, b.place, b.time) for a, b in pairs if a.kind == "PowerLoss"}
    assert (edge.present, edge.scope, edge.possible) == (True, "linked", len(own))
    assert edge.reports == sum(kind == "LinkDown" for _, kind, _ in faults.events())
    assert len(own & {(e.source_marker, e.source_time, e.marker, e.target_time) for e in edge.examples}) == 5
    absent = engine.explain("PowerLoss", "BgpDown")
    assert (absent.reason, absent.examples, absent.rivals[0].source) == ("too_weak", (), "LinkDown")
    assert engine.explain("LinkDown", "LinkDown").reason == "same_node"
    with pytest.raises(UnknownNameError, match="did you mean 'PowerLoss'"):
        engine.explain("Powerloss", "LinkDown")


def test_a_place_a_kind_and_the_leaders_count_roots(engine):
    table, place = engine.causes(), engine.explain(marker="sw-1")
    causes = [None if one.cause is None else table[one.cause] for one in table if one.place == "sw-1"][-50:]
    assert [report.source for report in place.reports] == [cause and cause.kind for cause in causes]
    assert list(place.source_markers) == [cause and cause.place for cause in causes]
    roots = sum(one.kind == "LinkDown" and one.cause is None for one in table)
    assert 30 < roots == engine.explain(node="LinkDown").originated
    assert {leader.node: leader.originated for leader in engine.leaders()}["LinkDown"] == roots
    with pytest.raises(ValueError, match="no markers to forecast"):
        engine.forecast("sw-1")
