"""The verdict on the page."""

from tests.services import running
from tests.traces import network, noise


def test_a_banner_stands_over_a_network_of_noise_until_a_true_one_replaces_it(visit, tmp_path):
    from playwright.sync_api import expect  # Only after the fixture has found that it is installed.

    with running(tmp_path, "--window", 3000) as service:
        service.post(noise())
        page = visit(service.url)
        expect(page.locator("#verdict")).to_have_text("No better than chance")
        expect(page.locator("#doubt")).to_contain_text("Do not rely on it")
        service.post([(f"later-{marker}", node, time + 5000) for marker, node, time in network()])
        expect(page.locator("#verdict")).to_have_text("Better than chance")
        expect(page.locator("#doubt")).to_be_hidden()
        page.close()
