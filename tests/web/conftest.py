import os

import pytest
from playwright.sync_api import expect, sync_playwright

from tools.chromium import find_chromium, launch

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    if not find_chromium() and not os.environ.get("CI"):
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield launch(playwright)
