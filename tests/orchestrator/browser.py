"""Headless Chromium that can reach nothing but this machine."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_LOCAL = ("http://127.0.0.1:", "file:", "data:", "blob:", "about:")


@contextmanager
def browser_page():
    """A page, which must not have asked for anything from outside by the time that it closes."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        page, asked = browser.new_page(viewport={"width": 1400, "height": 950}), []
        page.set_default_timeout(120_000)
        page.on("request", lambda request: asked.append(request.url))
        yield page
        browser.close()
    assert asked
    assert [url for url in asked if not url.startswith(_LOCAL)] == []
