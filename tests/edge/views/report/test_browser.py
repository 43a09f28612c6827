"""The report in Chromium."""

import base64
import os
import re
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from edge.views.report.battery_report import BatteryReport
from edge.views.report.page import MOST_IN_FULL, page, ranked
from tests.edge.views.report.records import START_S, alarm, battery_report, health, with_warranty

HOSTILE = ["<script>document.title='run'</script>", "=1+1", "a/b#", '"><img src=x>', "x" * 200]
QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)


@pytest.fixture(scope="module")
def browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in QUIET.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def show(browser, tmp_path, reports, width=360):
    path = tmp_path / "report.html"
    path.write_text(page(ranked(reports), START_S), encoding="utf-8")
    screen = {"width": width, "height": 740, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(path.as_uri())


def select(browser, selector):
    return browser.find_elements(By.CSS_SELECTOR, selector)


def page_width(browser):
    return browser.execute_script("return document.documentElement.scrollWidth")


def test_names_stay_text_and_nothing_is_fetched(browser, tmp_path):
    show(browser, tmp_path, [battery_report(n, more=[alarm(400, "bms_fault", n)]) for n in HOSTILE])
    assert sorted(heading.text for heading in select(browser, "h2")) == sorted(HOSTILE)
    assert browser.title == "5 batteries: battery report"
    assert not select(browser, "script, img")
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert page_width(browser) == 360


@pytest.mark.parametrize("width", [320, 1200])
def test_the_answer_is_on_the_first_screen_and_plots_are_legible(browser, tmp_path, width):
    show(browser, tmp_path, [with_warranty(battery_report("house"))], width)
    assert page_width(browser) <= width
    facts = select(browser, "dl")[0].rect
    assert facts["y"] + facts["height"] < 740
    assert len(select(browser, "figure")) == 4
    for label in (each.rect for each in select(browser, ".main text")):
        assert label["height"] >= 12
        assert 0 <= label["x"] <= width - label["width"]


def test_the_forecast_meets_the_limit_at_the_right_cycle(browser, tmp_path):
    undated = [health(cycle, time=None) for cycle in range(0, 401, 10)]
    show(browser, tmp_path, [BatteryReport.of("cell", "a table", undated)], 1200)
    labels = {each.text: each.rect for each in select(browser, ".main text")}
    line = select(browser, ".main path.ahead")[0].rect
    end = (line["x"] + line["width"], line["y"] + line["height"])
    cycle, limit = labels["1,000"], labels["80"]
    assert end == pytest.approx(
        (cycle["x"] + cycle["width"] / 2, limit["y"] + limit["height"] / 2), abs=4
    )


def test_in_print_a_battery_takes_two_pages_and_its_evidence_sheet_one(browser, tmp_path):
    def pages(*reports):
        show(browser, tmp_path, reports, 1200)
        return len(re.findall(rb"/Type /Page\b", base64.b64decode(browser.print_page())))

    plain = pages(battery_report("house"))
    assert plain <= 2
    assert pages(with_warranty(battery_report("house"))) == plain + 1


def test_a_thousand_batteries(browser, tmp_path):
    show(browser, tmp_path, [battery_report(f"site-{n}", life=2000 - n) for n in range(1000)])
    assert (
        browser.execute_script("return document.querySelectorAll('.fleet tbody tr').length") == 1000
    )
    assert len(select(browser, "h2")) == MOST_IN_FULL
    assert page_width(browser) == 360
    assert (tmp_path / "report.html").stat().st_size < 2_000_000
    select(browser, ".fleet a")[0].click()
    assert select(browser, ":target h2")[0].text == "site-999"
