"""A report in a real browser."""

import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def opened():
    """Opens a page offline, and gives it with a list of its errors, dialogs and requests."""
    sync_api = pytest.importorskip("playwright.sync_api")
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("there is no chromium on the PATH")

    def open_page(path, **options):
        page, events = browser.new_context(offline=True, **options).new_page(), []
        for kind in ("pageerror", "dialog", "console"):
            page.on(kind, lambda event: events.append(event))
        page.on("request", lambda each: each.url.startswith("http") and events.append(each))
        page.goto(Path(path).resolve().as_uri())
        return page, events

    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield open_page
