import csv
import json
from dataclasses import replace

import pytest
from prometheus_client import CollectorRegistry

from netcover.core import Engine
from netcover.core._engine import model_of
from netcover.core._finished import fit_causes
from netcover.core._intake import as_batch
from netcover.core._settings import Settings
from netcover.stream._alerts._alert import AlertRules
from netcover.stream._alerts._observer import AlertObserver
from netcover.stream._alerts._paging import Timing, sure_causes
from netcover.stream._alerts._replay import alarm_of, past_causes, replay
from netcover.stream._contracts import State
from tests import faults
from tests.guides import follow
from tests.programs import netcover

FLAGS = [*faults.COLUMNS, "--topology", faults.TOPOLOGY, "--alert-warm-up", 300]
SETTINGS = Settings("events", topology=tuple(faults.links()))


def played(events, causes=(), **rules):
    """Each page as (time, whether it is a storm's, the rows shown, the rows hidden), and the whole answer."""
    alarms = [alarm_of(row, event, "device") for row, event in enumerate(events)]
    found = replay(alarms, {events[a]: events[b] for a, b in causes}, AlertRules(**rules), 30, 60)
    rows = [[sorted(int(alarm.id) for alarm in some) for some in page[2:]] for page in found.pages]
    return [(page.time, bool(page.root), *some) for page, some in zip(found.pages, rows, strict=True)], found


def test_pages_are_counted_as_alertmanager_groups_them():
    times = [0, 10, 40, 80, 200]  # Sent at 30, at 90, and after a flush without news at 230.
    pages, found = played([*(("a", "Flap", at) for at in times), ("a", "Other", 5), ("b", "Flap", 5)])
    assert [(time, shown) for time, _, shown, _ in pages if max(shown) < 5] == [
        (30, [0, 1]),
        (90, [2, 3]),
        (230, [4]),
    ]
    assert (len(pages), found.without_netcover, found.grouped_by_place) == (5, 5, 4)


def test_a_storm_pages_once_and_again_for_a_further_device_or_after_the_hold():
    storm = [("a", "Power", 0), ("b", "Link", 4), ("c", "Link", 9), ("b", "Bgp", 100), ("d", "Churn", 110)]
    storm.append(("a", "Heat", 400))
    causes = [(1, 0), (2, 0), (3, 1), (4, 3), (5, 0)]
    pages, found = played(storm, causes)
    assert pages == [(34, True, [], [0, 1, 2, 3]), (140, True, [], [4]), (430, True, [], [5])]
    assert found.edges["Power", "Link"] == 2
    spared = played(storm[:3], causes[:2], never_hide=[("device", "c")])[0]
    assert spared == [(34, True, [], [0, 1]), (39, False, [2], [])]
    assert not any(hidden for *_, hidden in played(storm[:3], causes[:2], size=4)[0])


def test_an_alarm_that_its_group_sends_before_the_storm_is_known_is_not_hidden():
    pages, _ = played([("a", "Power", 0), ("a", "Power", 85), ("b", "Link", 95)], [(2, 1)])
    assert pages == [(30, False, [0], []), (90, False, [1], []), (125, True, [], [2])]


def test_grouping_by_place_and_netcover_save_more_together():
    _, found = played([("a", "Power", 0), ("b", "Link", 4), ("a", "Disk", 9), ("a", "Clock", 9)], [(1, 0)])
    assert (found.without_netcover, len(found.pages), found.grouped_by_place, found.with_both) == (4, 3, 2, 1)


def test_a_large_storm_is_one_page_for_each_wait():
    storm = [("r", "Power", 0), *((f"d{n}", "Link", 1 + n / 20) for n in range(1000))]
    pages, _ = played(storm, [(n, 0) for n in range(1, 1001)])
    assert [(is_storm, shown) for _, is_storm, shown, _ in pages] == [(True, [])] * 2
    assert [row for *_, hidden in pages for row in hidden] == list(range(1001))


def test_no_fit_sees_the_events_that_it_explains_and_later_events_change_nothing():
    events, seen = faults.events(), []

    def fit_of(past):
        seen.append(len(past))
        return fit_causes(past, SETTINGS)

    causes = past_causes(as_batch(list(events)), fit_of, 300, None)
    assert seen == [300, 600]
    assert min(time for *_, time in causes) > events[299][2]
    earlier = past_causes(as_batch(list(events[:500])), fit_of, 300, None)
    assert earlier == {event: cause for event, cause in causes.items() if event[2] <= events[499][2]} != {}


def test_a_replay_hides_what_the_service_s_observer_does_until_the_network_is_withheld():
    events, rules = faults.events(), AlertRules(paths=False, warm_up=0, max_age=0)
    engine, state, now = Engine("events", topology=faults.links()), State(), 0.0
    engine.ingest_many(events[:800])
    observer = AlertObserver(rules, [], 0, CollectorRegistry(), clock=lambda: now)
    observer.open(state, engine)
    firing, hidden = [], set()
    for row, event in enumerate(events[800:880], 800):
        now = event[2]
        engine.ingest(*event)
        firing.append(alarm_of(row, event, "device"))
        for _ in range(2):  # Alertmanager lists a page only once it has been raised.
            keys = (json.loads(key[6:]) for key in state if key.startswith('alert ["NetcoverStormPage"'))
            reach = {int(number): firing[0].receivers for _, number in keys}
            hidden = observer.to_hide(engine, firing, reach, Timing(30, 10**9))
            firing = [alarm._replace(hidden=alarm.id in hidden) for alarm in firing]
    causes = past_causes(as_batch(list(events[:880])), lambda past: fit_causes(past, SETTINGS), 800, None)
    pages = replay([alarm._replace(hidden=False) for alarm in firing], causes, rules, 30, 60).pages
    assert hidden == {alarm.id for page in pages for alarm in page.hidden} != set()
    model_of(engine).withhold("It is no better than chance.", engine.seq)
    assert observer.to_hide(engine, firing, reach, Timing(30, 10**9)) == set()


@pytest.mark.parametrize(("known", "sure"), [(None, False), ([("Power", "Link", True)], True)])
def test_an_edge_that_rests_on_few_occasions_hides_only_once_it_is_approved(known, sure):
    starts = [time + 1000 for *_, time in faults.events()[:900:100]]
    past = [("sw-1", kind, start + at) for start in starts for kind, at in [("Power", 0), ("Link", 5)]]
    storm = [("sw-1", "Power", 1.8e9), ("sw-1", "Link", 1.8e9 + 5)]
    fit = fit_causes(as_batch([*faults.events(), *past]), replace(SETTINGS, known=known))
    found = fit.causes(as_batch(storm))
    assert found.cause.tolist() == [-1, 0]
    found.probability[:] = 1  # However sure the cause may be.
    assert sure_causes(found, fit) == ({storm[1]: storm[0]} if sure else {})


def test_the_docs_replay_the_example_and_every_row_is_in_one_page(tmp_path):
    (step,) = follow("docs/alerts.md", tmp_path)
    pages = list(csv.DictReader((tmp_path / "pages.csv").read_text().splitlines()))
    rows = [int(row) for page in pages for row in f"{page['shown']} {page['hidden']}".split()]
    assert sorted(rows) == list(range(len(faults.events())))
    report = json.loads(netcover("replay", faults.LOG, *FLAGS, "--format", "json").stdout)
    assert (report["alarms"], report["pages"]) == (len(rows), len(pages))
    assert report["pages"] < report["pages_without_netcover"]
    assert f"{report['hidden']}  hidden" in step.output


def test_an_edge_that_is_ruled_out_hides_nothing_and_a_skipped_row_keeps_its_number(tmp_path):
    (tmp_path / "known.csv").write_text("source,target,known\nPowerLoss,LinkDown,no\n")
    head, *lines = faults.LOG.read_text().splitlines()
    log = "\n".join([head, "never,sw-1,LinkDown", "2025-03-01T00:00:00Z,=cmd,Odd", *lines])
    flags = [
        "--known",
        tmp_path / "known.csv",
        "--skip-bad",
        "--format",
        "json",
        "-o",
        tmp_path / "pages.csv",
    ]
    edges = json.loads(netcover("replay", *FLAGS, *flags, stdin=log).stdout)["edges"]
    assert edges
    assert ("PowerLoss", "LinkDown") not in [(edge["source"], edge["target"]) for edge in edges]
    assert (tmp_path / "pages.csv").read_text().splitlines()[1] == "1740787230,Odd,'=cmd,Odd,,1,"


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ([], "within the warm-up"),
        (["--no-time"], "time"),
        (["--alert-never-hide", "tier=gold"], "no tier"),
        (["--alert-never-hide", "LinkDwn"], "no alarm has the alertname 'LinkDwn'"),
    ],
)
def test_what_cannot_be_replayed_is_said(flags, said):
    assert said in netcover("replay", faults.LOG, *faults.COLUMNS, *flags).stderr
