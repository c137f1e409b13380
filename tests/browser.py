"""The browser that the tests of guides and reports share."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def chromium():
    path = os.environ.get("MSALIGN_CHROMIUM") or shutil.which("chromium")
    if path is None:
        stop = pytest.fail if os.environ.get("MSALIGN_REQUIRE_ALL") else pytest.skip
        stop("Chromium is not on PATH; install it or set MSALIGN_CHROMIUM")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        yield playwright.chromium.launch(executable_path=path, args=quiet)
