"""The console, in a real browser."""

import csv
import os
import shutil

import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

from server.test_server import TOKENS, serving
from support import absent

KINDS = ["<script>", "<img src=x onerror=document.title=1>", "=1+1"]
FRAME = pd.DataFrame({"<b>kind": KINDS * 300})
SCHEMA = {"table": "t", "columns": {"<b>kind": {"values": KINDS}}}


@pytest.fixture
def browser(tmp_path, monkeypatch):
    # A store refuses seeded noise, so an empty group is given no chance to stand out.
    monkeypatch.setattr("gammatwo.results.measured._CHANCE_THAT_AN_EMPTY_GROUP_STANDS_OUT", 1e-8)
    if (driver := shutil.which("chromedriver")) is None:
        absent("Chromium and its driver are not installed")
    monkeypatch.setenv("no_proxy", "*")
    options = webdriver.ChromeOptions()
    for flag in ("headless", "no-sandbox", "no-proxy-server", "disable-background-networking"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.add_experimental_option("prefs", {"download.default_directory": str(tmp_path)})
    # Chromium does not start if it inherits the sanitizers' runtime.
    service = webdriver.ChromeService(driver, env=os.environ | {"LD_PRELOAD": ""})
    with webdriver.Chrome(options, service) as opened:
        yield opened


def shows(browser, name, words):
    WebDriverWait(browser, 30, 0.05).until(lambda _: words in browser.find_element("id", name).text)


def press(browser, *keys):
    browser.switch_to.active_element.send_keys(*keys)


def test_by_keyboard_with_a_token_on_a_phone(browser, tmp_path):
    phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    with serving(tmp_path, True, FRAME, SCHEMA) as client:
        browser.get(str(client.base_url))
        shows(browser, "login", "Token")
        press(browser, "wrong", Keys.ENTER)
        shows(browser, "error", "not valid")
        press(browser, TOKENS["owner"], Keys.ENTER)
        shows(browser, "columns", "<script>")
        press(browser, Keys.TAB)
        press(browser, Keys.TAB, "10")
        shows(browser, "cost", "1.0% of the budget")
        assert client.table.spent.rho == 0
        press(browser, Keys.ENTER)
        for name, words in [("spent", "1.0% spent"), ("cost", "nothing"), ("chart", "<script>")]:
            shows(browser, name, words)
        assert all(kind in browser.find_element("id", "rows").text for kind in KINDS)
        assert len(browser.find_elements("css selector", "#chart .bar")) == 3
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360

        browser.find_element("id", "download").send_keys(Keys.ENTER)
        WebDriverWait(browser, 30, 0.05).until(lambda _: (tmp_path / "result.csv").exists())
        rows = list(csv.reader((tmp_path / "result.csv").read_text("utf-8-sig").splitlines()))
        assert [row[0] for row in rows] == ["<b>kind", *KINDS[:2], "'=1+1"]

        browser.find_element("id", "sql").send_keys(' HAVING "<i>x" > 1', Keys.CONTROL, Keys.ENTER)
        shows(browser, "error", "no column '<i>x'")
        assert not browser.find_elements("css selector", "b, i, img, main script")
        fetched = browser.execute_script("return performance.getEntriesByType('resource')")
        assert all(entry["name"].startswith(str(client.base_url)) for entry in fetched)


def test_without_a_token_it_works_from_its_own_origin_alone(browser, tmp_path):
    with serving(tmp_path, False, FRAME, SCHEMA) as client:
        browser.get(str(client.base_url))
        shows(browser, "cost", "of the budget")
        press(browser, Keys.CONTROL, Keys.ENTER)
        shows(browser, "summary", "3 row(s), measured")
        assert "frame-ancestors 'none'" in client.get("/").headers["content-security-policy"]
        assert client.get("/schema", headers={"Origin": "http://localhost:1"}).status_code == 403


@pytest.mark.parametrize(("default", "typed"), [(None, "2"), (0.07, "7")])
def test_it_starts_within_a_share_and_hides_empty_groups(browser, tmp_path, default, typed):
    with serving(tmp_path, False, pd.concat([FRAME] * 10), SCHEMA, default) as client:
        browser.get(str(client.base_url))
        shows(browser, "cost", "at most 10.0% of the budget")
        assert browser.find_element("id", "within").get_property("value") == typed
        press(browser, Keys.CONTROL, Keys.ENTER)
        shows(browser, "notes", "1 of the 4 groups are hidden")
        shows(browser, "cost", "nothing. 95% intervals: n ±")
        assert 0 < client.table.spent.rho < 0.005
        browser.find_element("id", "hide").click()
        browser.find_element("id", "sql").send_keys(" ORDER BY n LIMIT 2", Keys.CONTROL, Keys.ENTER)
        shows(browser, "warnings", "1 of the 2 groups that a LIMIT counts")
