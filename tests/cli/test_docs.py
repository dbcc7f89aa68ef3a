"""The manual's commands run as they are printed."""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, code_blocks, in_process, read_tsv, shell

PAGES = [x.name for x in sorted((ROOT / "docs").glob("*.md")) if "```console" in x.read_text()]


@pytest.fixture
def sample_data(in_own_folder):
    shutil.copytree(ROOT / "sample_data", "sample_data")


def printed_by(command, capfd):
    if not command.startswith("gencorr"):
        return shell(command).stdout
    in_process(*shlex.split(command)[1:])
    return "".join(capfd.readouterr())


def test_the_readme(sample_data, capfd):
    lines = "".join(code_blocks("README.md", "bash")).splitlines()
    for command in (line for line in lines if line.startswith("gencorr")):
        printed_by(command, capfd)
    truth = read_tsv(Path("sample_data/sample.truth.tsv")).filter(KIND="variant")["ID_1"]
    assert all(f": {name}</h3>" in Path("report.html").read_text() for name in truth)


@pytest.mark.parametrize("page", PAGES)
def test_each_example_prints_what_the_page_shows(page, sample_data, capfd):
    for example in "".join(code_blocks(f"docs/{page}", "console")).split("\n$ "):
        command, *shown = example.removeprefix("$ ").splitlines()
        printed = [line.split() for line in printed_by(command, capfd).splitlines()]
        assert [line for line in shown if line.split() not in printed] == [], command


def test_the_api_page(sample_data):
    (example,) = code_blocks("docs/api.md", "python")
    test = doctest.DocTestParser().get_doctest(example, {}, "api.md", None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0
    assert Path("hits.xlsx").exists() and Path("report.html").exists()


@pytest.mark.parametrize("file", ["docs/commands.md", "gencorr_cli/api_options.py"])
def test_what_follows_from_the_options_is_current(file):
    command = [sys.executable, ROOT / "docs/make_reference.py", file]
    made = subprocess.check_output(command, text=True)
    assert made == (ROOT / file).read_text(), "run `make docs`"


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor else [""]
            assert anchor in [re.sub(r"[^\w-]", "", x.lower().replace(" ", "-")) for x in titles], (
                page,
                anchor,
            )
