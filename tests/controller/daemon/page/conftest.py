from contextlib import closing

import pytest


@pytest.fixture(scope="module")
def browser(need_program):
    """Not for the session: while Playwright runs, no other test could start an event loop."""
    chromium = need_program("chromium")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    flags = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=chromium, args=flags)) as browser,
    ):
        yield browser


@pytest.fixture
def page(browser):
    """A tab that must leave its console empty, and ask no other host for anything."""
    with closing(browser.new_page(has_touch=True)) as page:
        page.set_default_timeout(60_000)
        page.console, hosts = [], set()
        page.on("console", lambda message: page.console.append(message.text))
        page.on("pageerror", lambda error: page.console.append(error.stack))
        page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
        yield page
        assert page.console == [] and len(hosts) == 1
