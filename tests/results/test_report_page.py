"""The report in Chromium: offline, safe, sortable, and whole at every width."""

import base64
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import genotypes, in_process, tool_path, write_bed, write_table
from selenium import webdriver

FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking "
    "disable-component-update disable-sync"
)
ODD_NAMES = ["<img/src=x/onerror=alert(1)>", "</svg><script>alert(1)</script>", "$x_1$", "a&b"]


LONG_NAME = "chr1:1234567:" + "ACGT" * 12
OVERFLOWING = """
const room = document.documentElement.clientWidth;
return [...document.querySelectorAll("td, th, figure svg, li, pre")]
  .filter((each) => each.getBoundingClientRect().right > room + 1 || each.scrollWidth > room)
  .map((each) => each.outerHTML.slice(0, 80));
"""
SMALLEST_PRINT = """
const drawn = [...document.querySelectorAll("figure svg")].filter((svg) => svg.clientWidth);
return Math.min(...drawn.map((svg) => (9 * svg.clientWidth) / svg.viewBox.baseVal.width));
"""


@pytest.fixture
def browser(tmp_path):
    options = webdriver.ChromeOptions()
    options.binary_location = tool_path("chromium")
    for flag in [
        *FLAGS.split(),
        f"user-data-dir={tmp_path}/profile",
        *["no-sandbox"] * (os.geteuid() == 0),
    ]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(tool_path("chromedriver"))) as driver:
        yield driver


def write_run():
    rng = np.random.default_rng(0)
    x = genotypes(rng, 200, 40, lowest=0.4)
    names = [*ODD_NAMES, LONG_NAME, *(f"V{j}" for j in range(35))]
    write_bed("g", x, ids=names, chrom=[j % 20 + 1 for j in range(40)])
    y = rng.normal(size=(200, 7))
    y[:, :4] += 2 * x[:, :4]
    y[:, 4] += 2 * (x[:, 4] - 1) * (x[:, 5] - 1)
    write_table("y.csv", y, "<b>Y")
    options = "--top 25 --holdout 0.2 --method joint -o out --plots plots"
    in_process("run", "g", "--pheno", "y.csv", *options.split())
    return Path("out/report.html").resolve().as_uri()


def assert_is_offline_and_inert(browser, page):
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [x["params"] for x in events if x["method"] == "Network.requestWillBeSent"]
    urls = {x["request"]["url"] for x in asked if x["documentURL"] == page}
    assert {url for url in urls if not url.startswith("data:")} == {page}
    assert len(browser.find_elements("css selector", "script, img, b")) == 1
    text = browser.find_element("tag name", "body").text
    assert all(name in text for name in ODD_NAMES) and not re.search(r"\bs\d+\b", text)
    assert "$x_1$" in browser.execute_script(
        "return [...document.querySelectorAll('svg text')].map((each) => each.textContent)"
    )


def assert_sorts(browser):
    table = browser.find_element("xpath", "//table[.//th='Rank']")

    def ranks():
        cells = table.find_elements("css selector", "td:first-child")
        return [int(cell.get_attribute("textContent")) for cell in cells]

    table.find_element("xpath", ".//th[.='Rank']").click()
    table.find_element("xpath", ".//th[.='Rank']").click()
    assert ranks() == list(range(25, 0, -1))
    table.find_element("xpath", ".//th[.='P']").click()
    assert set(ranks()[:4]) == {1, 2, 3, 4}


@pytest.mark.slow
def test_in_a_browser(browser):
    """One test, because the browser and the run each take seconds."""
    page = write_run()
    browser.get(page)
    assert_is_offline_and_inert(browser, page)
    assert_sorts(browser)
    for button in browser.find_elements("css selector", ".more"):
        button.click()
    for width, media in ((1280, "screen"), (390, "screen"), (700, "print")):
        device = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", device)
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
        browser.execute_script("dispatchEvent(new Event('resize'))")
        assert browser.execute_script(OVERFLOWING) == [], width
        assert browser.execute_script(SMALLEST_PRINT) > 8.5, width
    printed = base64.b64decode(browser.execute_cdp_cmd("Page.printToPDF", {})["data"])
    assert 3 < len(re.findall(rb"/Type /Page\b", printed)) < 20

    released = "manhattan qq effects iteration pair-map pair-1 pair-6 traits cross-validation"
    for name in [*released.split(), "locus-1", "locus-1-effects", "pair-tests"]:
        for ending, magic in (("png", b"\x89PNG"), ("pdf", b"%PDF")):
            assert Path(f"plots/{name}.{ending}").read_bytes().startswith(magic)
