import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    SAMPLE_INPUTS,
    genotypes,
    in_process,
    summary_of,
    tool_path,
    write_bed,
    write_table,
)
from selenium import webdriver

from gencorr_cli import InputError

FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking "
    "disable-component-update disable-sync"
)
ODD_NAMES = ["<img/src=x/onerror=alert(1)>", "</svg><script>alert(1)</script>", "$x_1$", "a&b"]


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


def test_in_a_browser(browser):
    rng = np.random.default_rng(0)
    x = genotypes(rng, 120, 30)
    write_bed("g", x, ids=ODD_NAMES + [f"V{j}" for j in range(26)])
    write_table(
        "y.csv", x[:, :4] * 2 + rng.normal(size=(120, 4)), "<b>Y", [f"s{i}" for i in range(120)]
    )
    in_process(
        "run",
        "g",
        "--pheno",
        "y.csv",
        "--top",
        6,
        "--holdout",
        0.2,
        "-o",
        "out",
        "--plots",
        "plots",
    )
    page = Path("out/report.html").resolve().as_uri()
    browser.get(page)
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [x["params"] for x in events if x["method"] == "Network.requestWillBeSent"]
    urls = {x["request"]["url"] for x in asked if x["documentURL"] == page}
    assert {url for url in urls if not url.startswith("data:")} == {page}
    assert not browser.find_elements("css selector", "script, img, b")
    text = browser.find_element("tag name", "body").text
    assert all(name in text for name in ODD_NAMES) and not re.search(r"\bs\d+\b", text)
    assert "$x_1$" in [each.text for each in browser.find_elements("css selector", "svg text")]
    phone = {"width": 360, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    figures = {
        "manhattan",
        "qq",
        "effects",
        "iteration",
        "pair-map",
        "pair-1",
        "traits",
        "cross-validation",
    }
    for ending, magic in (("png", b"\x89PNG"), ("pdf", b"%PDF")):
        assert all(
            Path(f"plots/{name}.{ending}").read_bytes().startswith(magic) for name in figures
        )


def test_cell_means_are_right_and_never_of_fewer_than_five():
    rng = np.random.default_rng(1)
    x, y = rng.binomial(2, 0.25, (100, 2)).astype(float), rng.normal(size=(100, 1))
    in_process("interact", write_bed("g", x), "--pheno", write_table("y.csv", y), "-o", "out.tsv")
    (pair,) = summary_of("out.tsv")["cell_means"]
    assert 0 < min(filter(None, np.ravel(pair["counts"]))) < 5
    for a, b in np.ndindex(3, 3):
        cell = ((y - y.mean()) / y.std(ddof=1))[(x == [a, b]).all(axis=1)]
        assert pair["counts"][a][b] == len(cell)
        assert pair["means"]["Y1"][a][b] == (round(cell.mean(), 3) if len(cell) >= 5 else None)


def test_one_trait_no_hits_and_no_map():
    table = [SAMPLE_INPUTS[0].replace(".bed", ".csv"), *SAMPLE_INPUTS[1:], "--traits", "Y1"]
    in_process("screen", *table, "--cutoff", "score:9", "-o", "a.csv.gz")
    in_process("interact", *table, "--cutoff", "score:9", "-o", "b.parquet")
    in_process("report", "a.csv.gz", "b.parquet", "-o", "r.html")
    page = Path("r.html").read_text()
    assert page.count("no row was kept") == 2 and "Column of the input" in page


def test_a_table_without_its_summary_is_refused():
    Path("a.tsv").write_text("RANK\tID\n")
    with pytest.raises(InputError, match=r"a\.summary\.json cannot be read"):
        in_process("report", "a.tsv", "-o", "r.html")
