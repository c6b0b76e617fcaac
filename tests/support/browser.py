"""Pages in a real browser."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright


@contextmanager
def opened_page(path, frames=0):
    """A report in Chromium, which must draw with no script error, no request and no injected script.

    With `frames`, it is a notebook that has so many reports in it.
    """
    chromium = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(timezone_id="Asia/Tokyo")
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        page.set_viewport_size({"width": 1280, "height": 720 + 1500 * frames})
        for part in page.frames[1:] or [page]:
            part.wait_for_selector(".main-svg")
        assert len(page.frames) == 1 + frames
        yield page
        assert (errors, requests, page.evaluate("window.injected")) == ([], [path.as_uri()], None)
