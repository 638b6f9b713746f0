import shutil

import pytest
from playwright.sync_api import sync_playwright

from stream_app.cli.common.serving import start_dashboard
from tests.dashboard.pages import CONFIG


@pytest.fixture
def served(capsys):
    history = start_dashboard(CONFIG, "127.0.0.1", 0)
    return history, capsys.readouterr().out.split()[-1]


@pytest.fixture
def browser():
    with sync_playwright() as playwright:
        path = shutil.which("chromium") or shutil.which("google-chrome")
        yield (browser := playwright.chromium.launch(executable_path=path))
        browser.close()


@pytest.fixture
def page(served, browser):
    page, problems = browser.new_page(), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text) if message.type == "error" else None)
    page.on("request", lambda request: request.url.startswith(served[1]) or problems.append(request.url))
    page.goto(served[1])
    yield page
    assert not problems
