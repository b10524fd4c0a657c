import csv
import json
import math
import random

import pytest

from netcover.core import ReportError
from netcover.core._intake import as_batch
from netcover.core._reports import check_id
from netcover.stream._incidents import IncidentRule, LiveIncidents, cut, marker_of
from tests.programs import public_data

RULES = [IncidentRule(3), IncidentRule(3, 7), IncidentRule(5, 2)]


def obvious(events, rule):
    """The marker of each event, by walking the log in time order."""
    running, markers = {}, {}
    for event in sorted(events, key=lambda event: event[2]):
        group, _, time = event
        start, last = running.get(group, (time, time))
        if time - last > rule.gap or (rule.longest and time - start > rule.longest):
            start = time
        running[group] = start, time
        markers[event] = f"{group}@{start}"
    return [(markers[event], *event[1:]) for event in events]


def obviously_live(events, rule, remembered):
    """The marker of each event, and the rows to save, by looking at every incident for each event."""
    known, markers, longest = {}, [], rule.longest or math.inf
    for turn, (group, _, time) in enumerate(events, 1):
        own = sorted((first, last, name) for name, (of, first, last, _) in known.items() if of == group)
        before = [(first, last, name) for first, last, name in own if first <= time][-1:]
        near = [
            (min(first, time), max(last, time), name)
            for first, last, name in before + [one for one in own if one[0] > time][:1]
            if first - rule.gap <= time <= last + rule.gap and max(last, time) - min(first, time) <= longest
        ]
        first, last, name = near[0] if near else (time, time, marker_of(group, float(time)))
        known[name] = group, first, last, turn
        markers.append(name)
        if len(known) > remembered:
            del known[min(known, key=lambda name: known[name][3])]
    return markers, known


def random_log(seed):
    draw = random.Random(seed)
    return [(draw.choice("abc"), draw.choice("uvwxyz"), draw.randrange(-50, 250)) for _ in range(300)]


def markers(incidents, *times, group="g"):
    return [report[0] for report in incidents.assign(as_batch([(group, "n", time) for time in times]))]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(5))
def test_finished_and_live_logs_agree_with_the_obvious_way(rule, seed):
    events = random_log(seed)
    assert list(cut(as_batch(events), rule)) == obvious(events, rule)
    events.sort(key=lambda event: (event[0], event[2]))  # One group may lag another by any amount.
    assert list(LiveIncidents(rule).assign(as_batch(events))) == obvious(events, rule)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("remembered", [1, 10, 1000])
def test_neither_batches_nor_restarts_change_a_marker(rule, remembered):
    events = random_log(remembered)
    whole = list(LiveIncidents(rule, remembered=remembered).assign(as_batch(events)))
    saved, parts = {}, []
    for start in range(0, len(events), 7):
        incidents = LiveIncidents(rule, json.loads(json.dumps(saved, sort_keys=True)), remembered)
        parts += incidents.assign(as_batch(events[start : start + 7]), saved)
        saved = {marker: row for marker, row in saved.items() if row is not None}
        assert len(saved) <= remembered
    assert parts == whole


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("remembered", [1, 7, 60, 1000])
@pytest.mark.parametrize("groups", [1, 4, 400])
def test_a_log_in_any_order_agrees_with_the_obvious_way(rule, remembered, groups):
    draw = random.Random(f"{rule}{remembered}{groups}")
    step = draw.choice([1, 0.25])
    events = [
        (
            f"g{draw.randrange(groups)}",
            "n",
            step * (at // 2 - draw.choice([0, 0, 1, 5, 40, 300]) * draw.randrange(4)),
        )
        for at in range(1200)
    ]
    incidents, saved, found = LiveIncidents(rule, remembered=remembered), {}, []
    while len(found) < len(events):
        reports = incidents.assign(as_batch(events[len(found) :][: draw.choice([1, 9, 400])]), saved)
        assert len(set(reports.markers)) == len(reports.markers)
        found += [marker for marker, _, _ in reports]
        saved = {marker: row for marker, row in saved.items() if row is not None}
        if draw.random() < 0.2:
            incidents = LiveIncidents(rule, saved, remembered)
    assert (found, saved) == obviously_live(events, rule, remembered)


def test_groups_without_an_incident_are_forgotten():
    incidents = LiveIncidents(IncidentRule(1), remembered=5)
    for number in range(1000):
        assert markers(incidents, number, group=f"g{number}") == [f"g{number}@{number}"]
    assert len(incidents._groups.names) < 200


@pytest.mark.parametrize("group", ["g", "é" * 2047])
@pytest.mark.parametrize("start", [0.0, -7.0, 0.5, 1e15 - 1, 1e16, -1e300])
def test_many_markers_are_named_as_one_is(group, start):
    assert markers(LiveIncidents(IncidentRule(1)), start, group=group) == [marker_of(group, start)]


def test_a_silence_of_exactly_the_gap_ends_nothing():
    assert markers(LiveIncidents(IncidentRule(60)), 0, 60, 120.5) == ["g@0", "g@0", "g@120.5"]


def test_late_events():
    incidents = LiveIncidents(IncidentRule(10))
    assert markers(incidents, 100, 108, 125, 200) == ["g@100", "g@100", "g@125", "g@200"]
    assert markers(incidents, 104) == ["g@100"], "inside an incident that has ended"
    assert markers(incidents, 95, 86) == ["g@100", "g@100"], "just before one, which keeps its name"
    assert markers(incidents, 117, 126) == ["g@100", "g@125"], "between two, which stay apart"
    assert markers(incidents, 160, 165) == ["g@160", "g@160"], "near none"
    assert markers(incidents, 205) == ["g@200"], "the open one goes on"


def test_a_late_event_cannot_stretch_an_incident_past_the_longest():
    assert markers(LiveIncidents(IncidentRule(10, 12)), 100, 110, 98, 97) == ["g@100"] * 3 + ["g@97"]


def test_a_wild_date_ends_no_incident():
    assert markers(LiveIncidents(IncidentRule(10)), 100, 4e9, 105) == ["g@100", "g@4000000000", "g@100"]


def test_the_incident_longest_without_an_event_is_dropped_first():
    incidents = LiveIncidents(IncidentRule(10), remembered=2)
    markers(incidents, 100, 200, 101, 300)
    assert markers(incidents, 102, 201) == ["g@100", "g@201"]


def test_the_longest_groups_give_valid_and_distinct_markers():
    groups = ["é" * 2047 + "a", "é" * 2047 + "b", "x" * 4096, "x" * 4064]
    assert len({check_id(marker_of(group, -1.2345678901234567e-300), "marker") for group in groups}) == 4


def test_events_need_times():
    for make in (LiveIncidents(IncidentRule(1)).assign, lambda events: cut(events, IncidentRule(1))):
        assert not len(make(as_batch([])))
        with pytest.raises(ReportError, match="cut by time"):
            make(as_batch([("g", "n")]))


@pytest.mark.parametrize("name", ["alarm-18v", "alarm-24v"])
def test_the_alarm_logs_give_their_published_markers(name):
    alarms, reports = (
        list(csv.reader((public_data(name) / file).read_text().splitlines()))[1:]
        for file in ("alarms.csv", "events.csv")
    )
    events = as_batch([(device, alarm, float(start)) for alarm, device, start, _ in alarms])
    expected = sorted((marker, node, float(time)) for marker, node, time in reports)
    assert sorted(cut(events, IncidentRule(60))) == expected
    assert sorted(LiveIncidents(IncidentRule(60)).assign(events)) == expected
