"""Real Chromium, and tabs that fail a test on any script error, policy violation or foreign request."""

import pytest

from tests.programs import missing, program


# For the module only: while Playwright runs, its event loop keeps other tests from starting their own.
@pytest.fixture(scope="module")
def browser():
    # The shell has the same engine, and opens a tab with half the work.
    chromium = program("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    try:
        from playwright.sync_api import expect, sync_playwright
    except ImportError:
        missing("playwright")
    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """`visit(url, **options)` opens the page in a tab with storage of its own."""
    contexts, faults = [], []

    def open_page(url, **options):
        contexts.append(browser.new_context(**{"viewport": {"width": 1200, "height": 700}} | options))
        page = contexts[-1].new_page()
        own = "/".join(url.split("/")[:3]) + "/"
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
        # A refusal or an outage is logged too, and the page deals with those.
        page.on(
            "console",
            lambda line: (
                line.type == "error" and "Failed to load" not in line.text and faults.append(line.text)
            ),
        )
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
