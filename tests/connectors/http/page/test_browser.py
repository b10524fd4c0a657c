"""The page in real Chromium, against real services on loopback."""

import math
import random
import subprocess
from datetime import UTC, datetime
from itertools import pairwise

import pytest

from netcover.core import Simulator
from tests import faults
from tests.programs import eventually, free_port
from tests.services import running

EXAMPLE = [
    (marker, node, 10 * at)
    for marker, trace in {"a": "ABC", "b": "ABC", "c": "BC", "d": "AC"}.items()
    for at, node in enumerate(trace)
]
ROWS = "#edge-table tbody tr"
CUT = "all => all.filter((one) => one.scrollWidth > one.clientWidth + 1).map((one) => one.textContent)"


def expect(locator):
    from playwright.sync_api import expect  # Only after the fixture has found that it is installed.

    return expect(locator)


def rows(page, selector=ROWS):
    return page.eval_on_selector_all(selector, "rows => rows.map(r => [...r.cells].map(c => c.textContent))")


def on_graph(page, expression):
    """Evaluate JavaScript in which `graph` is the page's picture of the network."""
    return page.evaluate(f"import('./_page/static/js/main.js').then(({{ graph }}) => {expression})")


def places(page):
    """Where on the screen each node is, once the layout and the view are at rest."""
    script = """Object.fromEntries(graph.scene.nodes.map((node) => {
        const { x, y } = graph.canvas.graph2ScreenCoords(node.x, node.y);
        const box = document.getElementById("graph").getBoundingClientRect();
        return [node.id, [Math.round(box.x + x), Math.round(box.y + y)]];
    }))"""
    eventually(lambda: on_graph(page, "graph.resting"))
    seen = [None]

    def steady():
        page.wait_for_timeout(600)
        seen.append(on_graph(page, script))
        return seen[-1] == seen[-2] and seen[-1]

    return eventually(steady)


def click_picture(page, x, y, label):
    """The library finds what is under the pointer some frames late, so wait until the page names it."""
    page.mouse.move(x, y)
    expect(page.locator("#hovered")).to_contain_text(label)
    page.mouse.click(x, y)


def find_marker(page, name):
    page.get_by_label("Find a marker by name").fill(name)
    page.keyboard.press("Enter")


def drop(page, name, data):
    transfer = page.evaluate_handle(
        """([name, bytes]) => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([new Uint8Array(bytes)], name));
            return transfer;
        }""",
        [name, list(data)],
    )
    page.dispatch_event("main", "dragenter", {"dataTransfer": transfer})
    expect(page.locator("#drop")).to_be_visible()
    page.dispatch_event("main", "drop", {"dataTransfer": transfer})
    expect(page.locator("#drop")).to_be_hidden()


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    with running(tmp_path_factory.mktemp("example"), "--model", "cover") as service:
        service.post(EXAMPLE)
        yield service


def test_the_command_on_an_empty_page_makes_the_first_edge_appear(visit, tmp_path):
    with running(tmp_path, "--marker", "story.id", "--window", "1h") as service:
        page = visit(service.url)
        expect(page.locator("#empty")).to_be_visible()
        expect(page.locator("#edge-table")).to_be_visible()
        subprocess.run(["sh", "-c", f"{page.inner_text('#first-report')} --noproxy '*' -sf"], check=True)
        expect(page.locator(ROWS)).to_have_text(["wireblog1"])
        expect(page.locator("#empty")).to_be_hidden()
        expect(page.locator("#count-reports")).to_have_text("2")
        expect(page.locator("#running-note")).to_have_text(service.client.get("/running").json()["summary"])


def test_live_updates_reach_every_panel(visit, tmp_path):
    with running(tmp_path, "--model", "mdl") as service:
        service.post(EXAMPLE)
        page = visit(service.url)
        expect(page.locator(ROWS)).to_have_text(["AC3"])
        expect(page.locator("#curve .cut text")).to_have_text("cut at 3: 1 edge")
        expect(page.locator("#bits")).to_have_text("18 bits")

        service.post([(marker, node, time) for marker in "efghij" for time, node in enumerate("BC")])
        expect(page.locator("#count-reports")).to_have_text("22")
        edges = [[edge["source"], edge["target"], str(edge["gain"])] for edge in service.network()["edges"]]
        assert edges[0] == ["B", "C", "9"]
        eventually(lambda: rows(page) == edges)
        changes = [row[:2] for row in rows(page, "#change-table tr")]
        assert ["+ new", "B\u200e → \u200eC"] in changes
        assert ["− lost", "A\u200e → \u200eC"] in changes
        # B was first on 7 of the 10 markers, and would be on 2/3 + 7/2 of them by chance.
        expect(page.locator("#leader-table tbody tr:first-child td")).to_have_text(
            ["B", "7", "1–2", "1.7×", "1"]
        )
        widths = on_graph(page, "[...graph.scene.links.values()].map(({ width }) => width)")
        assert len(widths) == len(edges) > 1
        assert widths[0] > widths[-1]


def test_it_heals_after_a_restart_and_shows_what_it_missed(visit, tmp_path):
    flags = ["--model", "cover", "--port", free_port()]
    with running(tmp_path, *flags) as service:
        service.post(EXAMPLE)
        page = visit(service.url)
        expect(page.locator(ROWS)).to_have_count(3)
    expect(page.locator("#lost")).to_be_visible()
    expect(page.locator(ROWS)).to_have_count(3)
    with running(tmp_path, "--model", "cover") as elsewhere:
        elsewhere.post([("c", "A", -5)])
    with running(tmp_path, *flags) as service:
        expect(page.locator("#connection")).to_have_text("Live")
        expect(page.locator("#lost")).to_be_hidden()
        expect(page.locator(ROWS)).to_have_text(["AC4", "AB3"])
        expect(page.locator("#change-table tr")).to_contain_text(["lost"])
        service.post([("c", "D", 50)])
        expect(page.locator(ROWS)).to_have_count(3)


def test_hostile_names_stay_text(visit, tmp_path):
    names = [
        "<img src=x onerror=alert(1)>",
        "</td><script>alert(2)</script>",
        "__proto__",
        "javascript:alert(3)//&marker=x#%zz+",
        "two\nlines\u2028\u202e",
        "ש" * 2000,
    ]
    shown = [*names[:4], "two\\u000alines\u2028\\u202e", names[5]]
    with running(tmp_path, "--model", "cover", "--lookback", 1) as service:
        page = visit(service.url)
        expect(page.locator("#empty")).to_be_visible()
        service.post([(names[0], name, time) for time, name in enumerate(names)])
        expect(page.locator(ROWS)).to_have_count(5)
        assert {tuple(row[:2]) for row in rows(page)} == set(pairwise(shown))
        for at, (source, target, _) in enumerate(rows(page)):
            page.locator(ROWS).nth(at).click()
            expect(page.locator("#answer .subject a")).to_have_text([source, target])
        find_marker(page, names[0])
        expect(page.locator(".branches a")).to_have_text(shown)
        page.locator(".branches a").nth(3).click()
        expect(page.locator("#answer .subject")).to_have_text(names[3])
        assert page.locator("main img, main script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_it_asks_for_the_token_and_keeps_it_out_of_the_address(visit, tmp_path):
    (tmp_path / "token").write_text("sesame")
    with running(tmp_path / "state", "--token-file", tmp_path / "token", token="sesame") as service:
        service.post(EXAMPLE)
        page = visit(service.url)
        addresses = []
        page.on("request", lambda request: addresses.append(request.url))
        for token, shown in [("wröng", "#token-refused"), ("sesame", ROWS)]:
            expect(page.locator("#token-dialog")).to_be_visible()
            assert rows(page) == []
            page.get_by_label("Token", exact=True).fill(token)
            page.keyboard.press("Enter")
            expect(page.locator(shown)).to_be_visible()
        page.reload()
        expect(page.locator(ROWS)).to_have_text(["AC3"])
        expect(page.locator("#token-dialog")).to_be_hidden()
        drop(page, "more.csv", b"marker,node,time\ne,A,1\ne,C,2\n")
        page.click("#file-send")
        expect(page.locator(ROWS).first).to_have_text("AC4")
        assert not any("sesame" in address for address in addresses)


def test_the_table_works_by_keyboard(visit, example):
    page = visit(example.url)
    expect(page.locator(ROWS)).to_have_text(["AC3", "AB2", "BC1"])
    for key in ["/", "b", "Tab", "Tab", "Tab", "Enter"]:
        page.keyboard.press(key)
    expect(page.locator(ROWS)).to_have_text(["BC1", "AB2"])
    expect(page.locator("th[aria-sort=ascending]")).to_have_text("Gain")
    for key in ["Tab", "ArrowDown", "Enter"]:
        page.keyboard.press(key)
    expect(page.locator("#answer .subject")).to_have_text("A → B")
    expect(page.locator(f"{ROWS}:focus")).to_have_attribute("aria-current", "true")
    page.keyboard.press("Escape")
    expect(page.locator("#hint")).to_be_visible()


def test_a_row_keeps_the_focus_while_the_ranking_moves(visit, tmp_path):
    with running(tmp_path, "--model", "cover") as service:
        service.post([(pair, node, time) for pair in ["AB", "CD", "EF"] for time, node in enumerate(pair)])
        page = visit(service.url)
        page.locator(ROWS, has_text="CD1").focus()
        service.post([(marker, node, time) for marker in "xy" for time, node in enumerate("EF")])
        service.post([("z", "C", 0), ("z", "D", 1)])
        expect(page.locator(ROWS)).to_have_text(["EF3", "CD2", "AB1"])
        expect(page.locator(f"{ROWS}:focus")).to_have_text("CD2")


def newsroom():
    """A story an hour. The blog stops copying the wire, the podcast starts; the digest awaits two."""
    draw, reports = random.Random(1), []
    for hour in range(400):
        times = {"wire": 1_750_000_000 + 3600 * hour}
        for node in ["radio", "paper", "blog" if hour < 250 else None, "podcast" if hour >= 120 else None]:
            if node and draw.random() < 0.6:
                times[node] = times["wire"] + draw.expovariate(1 / 600)
        if {"radio", "paper"} <= times.keys():
            times["digest"] = max(times["radio"], times["paper"]) + draw.expovariate(1 / 60)
        reports += [(f"story-{hour}", node, time) for node, time in times.items()]
    return [*reports, ("breaking", "wire", 1_750_000_000 + 3600 * 400)]


def test_the_timed_model_shows_its_rates_changes_mechanisms_and_running_markers(visit, tmp_path):
    with running(tmp_path, "--model", "timed") as service:
        service.post(newsroom())
        began, ended = service.client.get("/changes").json()["changes"]
        best = service.network()["edges"][0]
        page = visit(service.url, locale="en-US", timezone_id="UTC")
        expect(page.locator(f"{ROWS} .timed").first).to_have_text(f"{best['probability']:.0%}")
        page.locator(ROWS).first.click()
        expect(page.locator("#answer .facts").first).to_contain_text(f"Probability{best['probability']:.0%}")

        def row(target, change):
            when = datetime.fromtimestamp(change["time"], UTC)
            rates = f"{change['before']:.0%} → {change['after']:.0%}"
            return f"wire\u200e → \u200e{target}{change['change']} {when:%b %d, %Y, %H:%M:%S}{rates}"

        expect(page.locator("#change-table tr")).to_have_text([row("blog", ended), row("podcast", began)])
        page.locator("#change-table tr").first.click()
        expect(page.locator("#answer .badge")).to_have_text(["Ended"])
        expect(page.locator("#answer .history")).to_contain_text(f"0% of {ended['chances_after']} after")

        page.locator(ROWS, has_text="radiodigest prerequisite").click()
        expect(page.locator("#answer .badge.mechanism")).to_have_text("Prerequisite")

        first = service.client.get("/running?top=20").json()["markers"][0]
        low, high = first["range"]
        expect(page.locator("#marker-table tbody tr").first).to_have_text(
            f"breaking1{first['continues']:.0%}{first['expected']:.1f} ({low}–{high})"
        )
        for width in (390, 1280):
            page.set_viewport_size({"width": width, "height": 700})
            assert page.eval_on_selector_all("td, .name, .scroll", CUT) == []
        page.locator("#marker-table tbody tr").first.click()
        expect(page.locator("#answer .subject")).to_have_text("breaking")


def test_the_picture_explains_what_is_clicked(visit, example):
    page = visit(example.url)
    expect(page.locator(ROWS)).to_have_count(3)
    at = places(page)
    click_picture(page, *((a + c) / 2 for a, c in zip(at["A"], at["C"], strict=True)), "gain 3")
    expect(page.locator("#answer")).to_contain_text("it explains 3 reports, and the threshold is 1")
    expect(page.locator("#answer .badge")).to_have_text(["In the network", "Certain, barring loss"])
    click_picture(page, *at["B"], "B")
    expect(page.locator("#answer")).to_contain_text("B reported 3 markers and originated 1")

    find_marker(page, "d")
    expect(page.locator(".branches li")).to_have_text(["Aorigin", "Cafter 10"])
    roles = on_graph(page, "Object.fromEntries(graph.scene.nodes.map(({ id, role }) => [id, role]))")
    assert roles["A"] == "origin"
    assert roles["C"] == "tree"
    page.go_back()
    expect(page.locator("#answer .subject")).to_have_text("B")


def test_a_forecast_is_drawn_and_a_mistyped_name_is_mended(visit, tmp_path):
    with running(tmp_path) as service:
        service.post([(m, node, 10 * m + at) for m in range(9) for at, node in enumerate(["wire", "blog"])])
        service.post([("breaking", "wire", 100)])
        page = visit(service.url, viewport={"width": 360, "height": 700}, color_scheme="dark")
        find_marker(page, "braking")
        page.locator("#answer a", has_text="breaking").click()
        expect(page.locator("#answer .next tbody a")).to_have_text(["blog", "wire"])
        assert on_graph(page, "graph.scene.hints.map((h) => [h.source.id, h.target.id])") == [
            ["wire", "blog"]
        ]
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        background = "getComputedStyle(document.body).backgroundColor"
        assert page.evaluate(background) == "rgb(13, 17, 23)"
        page.click("#theme")
        assert page.evaluate(background) == "rgb(241, 243, 247)"


def test_every_output_format_can_be_downloaded(visit, example):
    from netcover.connectors._networks._formats import FORMATS

    page = visit(example.url)
    expect(page.locator("#formats button")).to_have_count(len(FORMATS))
    for name, format in FORMATS.items():
        page.click("#download summary")
        with page.expect_download() as download:
            page.locator("#formats button", has_text=name).click()
        assert download.value.suggested_filename.endswith(tuple(format.suffixes))
        assert download.value.path().read_bytes() == example.client.get(f"/network?format={name}").content


def test_a_new_edge_leaves_the_other_nodes_in_place(visit, tmp_path):
    with running(tmp_path, "--model", "cover") as service:
        service.post(Simulator(nodes=25, seed=1).reports(200))
        page = visit(service.url)
        expect(page.locator(ROWS).first).to_be_visible()
        page.click("#zoom-out")  # The view now stays where it is.
        before = places(page)
        service.post([("late", "n1", 1000), ("late", "newcomer", 1001)])
        eventually(lambda: on_graph(page, "graph.canvas.graphData().nodes.length") > len(before))
        after = places(page)
        extent = max(math.dist(one, other) for one in before.values() for other in before.values())
        assert max(math.dist(before[node], after[node]) for node in before.keys() - {"n1"}) < extent / 20


def test_a_large_network_is_drawn_in_part_and_says_so(visit, tmp_path):
    with running(tmp_path, "--model", "cover") as service:
        pairs = [(f"s{number // 200}", f"t{number % 200}") for number in range(20_000)] + [("s99", "t199")]
        service.post(
            [(marker, node, time) for marker, pair in enumerate(pairs) for time, node in enumerate(pair)]
        )
        page = visit(service.url)
        expect(page.locator("#showing")).to_have_text("Drawing the strongest 1,000 of 20,000 edges")
        assert on_graph(page, "[graph.scene.links.size, graph.scene.links.values().next().value.gain]") == [
            1000,
            2,
        ]
        expect(page.locator(ROWS)).to_have_count(100)
        page.fill("#search", "s98 t150")
        page.locator(ROWS, has_text="s98t150").click()
        expect(page.locator("#showing")).to_have_text("Drawing 1 edge of this answer; the network has 20,000")


def test_a_storm_shows_as_its_tree(tmp_path, visit):
    def hostile(name):
        return f"<b>{name}</b>" if name == "sw-2" else name

    (links := tmp_path / "links.csv").write_text(faults.TOPOLOGY.read_text().replace("sw-2", hostile("sw-2")))
    log = [(hostile(place), *rest) for place, *rest in (*faults.events(), *faults.storm(1_750_000_000))]
    with running(tmp_path / "state", "--model", "events", "--topology", links) as service:
        service.post(log[:-1])
        page = visit(service.url, locale="en-US", timezone_id="UTC")
        expect(page.locator("#markers-title")).to_have_text("Recent storms")
        expect(page.locator(ROWS)).to_have_count(len(faults.SCOPES))
        assert {(row[0], row[1]): row[-1] for row in rows(page)} == faults.SCOPES
        page.locator("#storm-table tbody tr").first.click()
        expect(page.locator(".storm li")).to_have_count(3)
        service.post(log[-1:])
        expect(page.locator(".storm li li li a")).to_have_text(["BgpDown", "sw-1"])
        expect(page.locator(".storm > li > ul > li > div a:nth-of-type(2)")).to_have_text(
            ["sw-1", "<b>sw-2</b>"]
        )
        assert on_graph(page, "graph.scene.nodes.find(({ role }) => role === 'origin').id") == "PowerLoss"
        service.post([(hostile("sw-2"), "LinkDown", 1_750_000_006 + again) for again in range(3)])
        expect(page.locator(".storm .repeats")).to_have_text(" ×4")
        expect(page.locator(".storm li")).to_have_count(4)
        expect(page.locator("#storm-table td.when").first).to_have_text("Jun 15, 2025, 15:06:40")
        expect(page.locator("#length")).to_be_hidden()
        expect(page.locator("#mismatch")).to_be_hidden()
        for width in (390, 1024, 1280):
            page.set_viewport_size({"width": width, "height": 700})
            assert page.eval_on_selector_all("td, .name, .scroll", CUT) == []
        page.locator(".storm a", has_text="agg-1").click()
        expect(page.locator("#inspector-title")).to_have_text("Place")
        page.locator(ROWS, has_text="RouteChurn").click()
        expect(page.locator("#answer .badge")).to_have_text(["In the network", "Across a link"])
        page.locator("#answer td.number a").first.click()
        expect(page.locator(".storm [aria-current]")).to_contain_text("RouteChurn")
