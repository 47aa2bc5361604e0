"""The system's Chromium, which can reach nothing but this machine."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

DESK, PHONE = {"width": 1440, "height": 900}, {"width": 360, "height": 740}
_OFFLINE = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "chromium is not installed; `make test` installs it"
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=[*_OFFLINE, "--no-proxy-server"])


@contextmanager
def tab(browser, size=DESK, **options):
    """A page, far from any site's zone, that must log no error of its own."""
    context = browser.new_context(viewport=size, timezone_id="Pacific/Auckland", **options)
    page, errors = context.new_page(), []
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("dialog", lambda dialog: errors.append(dialog.message))
    page.on("console", lambda said: said.type == "error" and errors.append(said.text))
    try:
        yield page
    finally:
        context.close()
    assert not [each for each in errors if "Failed to load resource" not in each]
