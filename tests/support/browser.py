"""Debian's Chromium, driven by Playwright and kept on loopback."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# No name resolves, so neither a page nor the browser itself can reach another machine.
_FLAGS = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def watched_page(browser, origin, width=1200, **options):
    """A page on which any console error, dialog, or request to another server fails the test."""
    problems = []

    def on_request(request):
        if not request.url.startswith(origin + "/"):
            problems.append(f"a request to {request.url}")

    def on_console(message):
        # Chromium logs the status of a page that is a refusal, and the tests look at that themselves.
        is_refusal = "responded with a status" in message.text and "/static/" not in message.location["url"]
        if message.type in {"error", "warning"} and not is_refusal:
            problems.append(message.text)

    def on_dialog(dialog):
        problems.append(f"a dialog: {dialog.message}")
        dialog.dismiss()

    with browser.new_context(base_url=origin, viewport={"width": width, "height": 800}, **options) as context:
        context.set_default_timeout(45_000)
        page = context.new_page()
        page.on("request", on_request)
        page.on("console", on_console)
        page.on("dialog", on_dialog)
        page.on("pageerror", lambda error: problems.append(str(error)))
        yield page
    assert problems == []
