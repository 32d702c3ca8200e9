"""Headless Chromium under Selenium. Import the `browser` fixture into the tests of a page."""

import os
import shutil
from contextlib import contextmanager

import pytest
from selenium.common import StaleElementReferenceException
from selenium.webdriver import Chrome, ChromeOptions, ChromeService
from selenium.webdriver.support.wait import WebDriverWait

TIMEOUT = 60
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    "--window-size=1200,900",
)


class Browser(Chrome):
    """Selenium's driver, with what every page's tests need."""

    def until(self, condition):
        """Waits until `condition()` is true, and returns its value. A redraw under it means "not yet"."""
        wait = WebDriverWait(self, TIMEOUT, 0.05, ignored_exceptions=[StaleElementReferenceException])
        return wait.until(lambda _: condition())

    def click(self, selector):
        """Clicks the first match once it is visible."""

        def clicked():
            element = self.find_element("css selector", selector)
            return element.is_displayed() and element.click() is None

        self.until(clicked)

    def element(self, id):
        return self.until(lambda: self.find_elements("id", id))[0]

    def text(self, selector="body"):
        """The visible text of the first match, or "" if there is none. Safe while the page redraws."""
        return self.execute_script("return document.querySelector(arguments[0])?.innerText ?? ''", selector)

    def shows(self, selector, text):
        """Waits until the first match holds `text`, and returns all of its text."""
        return self.until(lambda: text in (shown := self.text(selector)) and shown)

    def errors(self):
        """Script errors, blocked content and failed requests since the last call."""
        return [entry["message"] for entry in self.get_log("browser") if entry["level"] == "SEVERE"]


@contextmanager
def chromium(profile):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("needs the packages chromium and chromium-driver")
    options = ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (*FLAGS, f"--user-data-dir={profile}"):
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium will not start as root with it
    with Browser(options=options, service=ChromeService(driver)) as started:
        yield started


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """One browser for a whole test file, since it takes a second or two to start."""
    with chromium(tmp_path_factory.mktemp("chromium")) as started:
        yield started
