"""A file on the page: its preview, the corrections, the warnings and the receipt."""

import gzip
import io

import pytest
from openpyxl import Workbook

from tests.services import running

from .test_browser import ROWS, drop, expect, rows

FIRST = "#file-reading tbody tr"


@pytest.fixture
def service(tmp_path):
    with running(tmp_path / "state", "--model", "cover") as started:
        yield started


def test_a_file_is_shown_and_corrected_before_anything_is_stored(visit, service):
    page = visit(service.url, locale="en-US", timezone_id="Asia/Tokyo")
    spreadsheet = "Cascade_ID;User;Date\r\n007;Zoë;14.03.2024 21:05\r\n007;NA;14.03.2024 21:35\r\n"
    drop(page, "log.csv.gz", gzip.compress(spreadsheet.encode("utf-16")))
    expect(page.locator(FIRST)).to_have_text(["007ZoëMar 14, 2024, 21:05:00", "007NAMar 14, 2024, 21:35:00"])
    expect(page.locator("#file-marker :checked")).to_have_text("Cascade_ID (automatic)")
    assert service.network()["seq"] == 0
    page.get_by_role("button", name="Send 2 reports").click()
    page.locator(ROWS, has_text="ZoëNA1").click()
    expect(page.locator("#answer .facts").first).to_contain_text("30 min")

    drop(
        page,
        "odd.csv",
        b"p,<b>q,r,s,t\n-,m,X,1/2/24,a\n-,m,Y,2/1/24,b\n-,m,Z,soon,c\n-,m,W,1/1/24,d\n+,m,V,1/1/24,e",
    )
    expect(page.locator("#file-error")).to_contain_text("“Marker”")
    expect(page.locator("#file-send")).to_be_disabled()
    for label, choice in [("Marker", "<b>q"), ("Node", "r"), ("Time", "s"), ("Order of dates", "mdy")]:
        page.locator("#file-dialog").get_by_label(label, exact=True).select_option(choice)
    expect(page.locator("#file-error")).to_contain_text("soon")
    page.get_by_label("Leave out bad rows").check()
    page.get_by_label("A column to join").select_option("t")
    page.get_by_text("More ways").click()
    page.get_by_label("Only rows with").fill("p=-")
    page.keyboard.press("Enter")
    expect(page.locator("#file-reading li")).to_contain_text(["line 4: ", "line 6: it lacks a value"])
    assert rows(page, FIRST)[0] == ["m", "X/a", "Jan 2, 2024, 00:00:00"]
    assert service.network()["seq"] == 2
    page.click("#file-send")
    expect(page.locator(".receipt b")).to_have_text(
        ["log.csv.gz: 2 new reports kept.", "odd.csv: 3 new reports kept."]
    )
    trace = service.client.get("/explain?marker=m").json()["reports"]
    assert [report["node"] for report in trace] == ["W/d", "X/a", "Y/b"]
    page.get_by_role("button", name="Dismiss").first.click()
    expect(page.locator(".receipt b")).to_have_text(["odd.csv: 3 new reports kept."])


def test_a_sheet_is_chosen_and_a_file_without_times_is_warned_of(visit, service):
    book, file = Workbook(), io.BytesIO()
    for row in [("marker", "node", "time"), ("m", "A", 1), ("m", "B", 2)]:
        book.active.append(row)
    untimed = book.create_sheet("Untimed")
    for row in [("marker", "node"), ("n", "C"), ("n", "D")]:
        untimed.append(row)
    book.save(file)
    page = visit(service.url)
    drop(page, "book.xlsx", file.getvalue())
    page.get_by_label("Sheet").select_option("Untimed")
    expect(page.locator("#file-warnings")).to_contain_text("make the store untimed")
    page.click("#file-cancel")

    drop(page, "book.xlsx", file.getvalue())
    page.get_by_label("Sheet").select_option("Sheet")
    expect(page.locator(FIRST)).to_have_text(["mA1", "mB2"])
    expect(page.locator("#file-warnings")).to_be_empty()
    page.click("#file-send")
    expect(page.locator(ROWS)).to_have_text(["AB1"])

    drop(page, "dated.csv", b"marker,node,time\nm,C,2025-03-01\n")
    expect(page.locator("#file-warnings")).to_contain_text(
        "another scale than the store's, whose latest is 2."
    )
    page.keyboard.press("Escape")

    drop(page, "book.xlsx", file.getvalue())
    page.get_by_label("Sheet").select_option("Untimed")
    expect(page.locator("#file-error")).to_contain_text("needs times")
    expect(page.locator("#file-send")).to_be_disabled()
    assert service.network()["seq"] == 2


def test_an_old_file_is_warned_of_and_a_lost_reply_can_be_checked(visit, tmp_path):
    with running(tmp_path, "--model", "cover", "--window", "1h") as service:
        service.post([("now", "A", "2025-03-01T12:00:00Z")])
        page = visit(service.url, locale="en-US")
        page.clock.install()
        drop(page, "old.csv", b"marker,node,time\nm,A,2025-02-01 10:00\nm,B,2025-02-01 10:01\n")
        expect(page.locator("#file-warnings")).to_contain_text(
            "The whole file is older than the window, which reaches back to Mar 1, 2025, 11:00:00 UTC"
        )
        page.click("#file-send")
        expect(page.locator(".receipt")).to_contain_text("0 new reports kept.Not added: 2 older than the")
        page.clock.fast_forward("10:00")
        page.get_by_role("button", name="Dismiss").click()

        page.route("**/_page/file?*", lambda route: route.fetch() and route.abort("connectionreset"))
        drop(page, "new.csv", b"marker,node,other,time\nnow,B,C,2025-03-01 12:01\n")
        page.locator("#file-node").select_option("other")
        page.click("#file-send")
        expect(page.locator(".receipt b")).to_have_text("new.csv may have arrived.")
        page.get_by_role("button", name="Check again").click()
        expect(page.locator("#file-warnings")).to_have_text("The whole file is in the store already.")
        expect(page.locator(ROWS)).to_have_text(["AC1"])
