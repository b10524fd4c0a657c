"""What the page says of how far its network can be relied on, and what users tell it."""

import threading

from netcover.core import _driver
from tests import faults
from tests.programs import free_port
from tests.services import running
from tests.traces import network, noise

from .test_browser import ROWS, drop, expect

EVENTS = ["--model", "events", "--topology", faults.TOPOLOGY]


def test_noise_is_withheld_or_doubted_as_the_model_changes_under_an_open_tab(visit, tmp_path):
    flags = ["--window", 3000, "--port", free_port()]
    with running(tmp_path, *flags) as service:
        service.post(noise())
        page = visit(service.url)
        expect(page.locator("#withheld")).to_be_visible()
        expect(page.locator("#withheld")).to_contain_text("--model timed")
        expect(page.locator("#model")).to_have_text("mdl")
    with running(tmp_path, *flags, "--model", "cover", "--no-verdict"):
        expect(page.locator("#model")).to_have_text("cover")
        expect(page.locator("#withheld")).to_be_hidden()
        expect(page.locator("#verdict")).to_be_hidden()
    with running(tmp_path, *flags, "--model", "mdl") as service:
        expect(page.locator("#verdict")).to_have_text("No better than chance")
        expect(page.locator("#verdict")).to_be_visible()
        expect(page.locator("#doubt")).to_contain_text("Do not rely on it")
        service.post([(f"later-{marker}", node, time + 5000) for marker, node, time in network()])
        expect(page.locator("#verdict")).to_have_text("Better than chance")
        expect(page.locator("#doubt")).to_be_hidden()
        page.close()


def test_no_root_is_shown_until_the_fit_has_seen_an_upload(visit, tmp_path, monkeypatch):
    reviewed, allowed = _driver._reviewed, threading.Event()
    with running(tmp_path, *EVENTS) as service:
        service.post(faults.events())
        page = visit(service.url)
        page.locator("#storm-table tbody tr").first.click()
        expect(page.locator(".storm .sure").first).to_contain_text("%")
        monkeypatch.setattr(_driver, "_reviewed", lambda *given: allowed.wait() and reviewed(*given))
        try:
            lines = [f"{place},{kind},{time}\n" for place, kind, time in faults.storm(1_750_000_000)]
            drop(page, "more.csv", "".join(["marker,node,time\n", *lines]).encode())
            page.click("#file-send")
            expect(page.locator("#pending")).to_have_text("4")
            expect(page.locator("#answer")).to_contain_text("Waiting for the fit")
            expect(page.locator("#storm-table tbody tr")).to_have_count(0)
            other = visit(f"{service.url}/#place=agg-1&kind=PowerLoss&time=1750000000")
            expect(other.locator("#answer")).to_contain_text("yet to take in 4 events")
            expect(other.locator(".storm")).not_to_contain_text("%")
        finally:
            allowed.set()
        for tab in (page, other):
            expect(tab.locator("#pending")).to_have_text("0")
            expect(tab.locator(".storm .sure").first).to_contain_text("%")
            expect(tab.locator("#storm-table tbody tr").first).to_contain_text("PowerLossagg-1")


def test_an_edge_is_rejected_restored_and_confirmed(visit, tmp_path):
    (known := tmp_path / "known.csv").write_text("source,target,known\n<b>Typo</b>,DiskFull,no\n")
    with running(tmp_path / "state", *EVENTS, "--known", known) as service:
        service.post(faults.events())
        page = visit(service.url)
        expect(page.locator("#unmatched")).to_contain_text("'<b>Typo</b>'")
        page.locator(ROWS, has_text="BackupFailed").click()
        edge = service.client.get("/explain?source=DiskFull&target=BackupFailed").json()
        counts = f"Chances{edge['chances']}Followed{edge['followed']}Other way{edge['reversed']}"
        expect(page.locator("#answer .facts").last).to_have_text(counts)
        low, high = (int(100 * end + 0.5) for end in edge["interval"])
        expect(page.locator("#answer")).to_contain_text(f"{low}% to {high}%")
        page.get_by_role("button", name="Reject").click()
        expect(page.locator("#answer .badge")).to_have_text(["Rejected"])
        expect(page.locator(ROWS, has_text="BackupFailed")).to_have_count(0)

        page.goto(f"{service.url}/#source=DiskFull&target=PowerLoss")
        page.get_by_role("button", name="Confirm").click()
        expect(page.locator("#answer .badge")).to_have_text(["In the network", "Given"])
        expect(page.locator(ROWS, has_text="given")).to_have_text("DiskFullPowerLoss given0<1%––")

        page.click("#close")
        with page.expect_download() as download:
            page.click("#save-known")
        lines = download.value.path().read_text().splitlines()
        assert lines[2:] == ["DiskFull,BackupFailed,no", "DiskFull,PowerLoss,yes"]
        for name, left in [("BackupFailed", 2), ("PowerLoss", 1), ("Typo", 1)]:
            page.locator("#known tr", has_text=name).get_by_role("button").click()
            expect(page.locator("#known tr")).to_have_count(left)
        expect(page.locator("#notices")).to_contain_text("is in the file of --known")
        expect(page.locator(ROWS, has_text="BackupFailed")).to_have_count(1)
        expect(page.locator(ROWS, has_text="given")).to_have_count(0)


def test_an_open_direction_is_said_and_an_exact_model_takes_no_decision(visit, tmp_path):
    with running(tmp_path, "--model", "cover") as service:
        orders = ["AB"] * 11 + ["BA"] * 10
        service.post(
            [(m, node, 9 * m + at) for m, order in enumerate(orders) for at, node in enumerate(order)]
        )
        page = visit(f"{service.url}/#source=A&target=B")
        expect(page.locator("#answer .badge")).to_have_text(
            ["In the network", "Not certain", "Direction open"]
        )
        expect(page.locator("#answer")).to_contain_text("At 11 against 10")
        expect(page.locator("#answer")).to_contain_text("the only one of 11.")
        expect(page.locator("#answer button")).to_have_count(0)


def test_a_banner_stands_while_the_topology_matches_no_place(visit, tmp_path):
    with running(tmp_path, *EVENTS) as service:
        service.post([("SW-1", "LinkDown", 1)])
        page = visit(service.url)
        expect(page.locator("#mismatch")).to_contain_text("the events have 'SW-1'")
        service.post([("sw-1", "LinkDown", 2)])
        expect(page.locator("#mismatch")).to_be_hidden()
