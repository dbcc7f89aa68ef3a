"""Every version offers what each release offered, and reproduces what it wrote.

The records show what a release did, not what is right: the tests against references do that.
Never make a release's records again.
"""

import json
import math
from pathlib import Path

import pytest
from cases import COMMAND_LINES
from helpers import in_process, undo
from record import FOLDER, outcome, surface

RELEASES = ["af0246d", "a023723"]
RECORDS = [path for release in RELEASES for path in (FOLDER / release).glob("*.json")]
CASES = sorted({path.stem for path in RECORDS} - {"surface"})
# Where a wrong result was corrected: (case, the start of the place in its record) -> the reason.
CORRECTIONS = {
    (case, "/out.summary.json/inflation_factor"): (
        "Which of the sampled pairs were tested followed the order in which a kernel returned "
        "them, so the factor differed between processors."
    )
    for case in (
        "interact-iterative",
        "interact-iterative-binary",
        "interact-iterative-independent",
    )
}
# Corrections that change all of a result: the reason, and the recorded cases that it touches.
# Those must still be reproduced once the correction is undone.
WHOLE_CORRECTIONS = {
    "deflated pairs": (
        "Relatives inflated the P of tuples under the iterative solver.",
        ("interact-iterative", "interact-iterative-binary", "interact-iterative-independent"),
    ),
    "dominance": (
        "--condition auto left a variant's dominance effect to pass for an interaction.",
        ("interact-conditioned",),
    ),
    "large ties": ("--joint-normalize spread a large tie out, which cost power.", ()),
    "rare variants": ("Their small P were too small under a trait with a large tie.", ()),
}
# Relative, and near zero. The iterative solver multiplies in single precision, so its numbers
# differ by that much between processors within one release.
DOUBLE_PRECISION, SINGLE_PRECISION = (1e-6, 1e-9), (1e-4, 1e-5)


def tolerance_of(case):
    is_iterative = any("--kinship-solver iterative" in line for line in COMMAND_LINES.get(case, ()))
    return SINGLE_PRECISION if is_iterative else DOUBLE_PRECISION


def differences(recorded, found, tolerance=DOUBLE_PRECISION, place=""):
    """Where `found` departs from the record. It may add keys, and columns at a table's end."""
    if isinstance(recorded, dict) and isinstance(found, dict):
        for key, value in recorded.items():
            if key not in found:
                yield f"{place}/{key} is gone"
            elif key == "columns":
                yield from differences(value, found[key][: len(value)], tolerance, f"{place}/{key}")
            else:
                yield from differences(value, found[key], tolerance, f"{place}/{key}")
    elif isinstance(recorded, list) and isinstance(found, list) and len(recorded) == len(found):
        for index, pair in enumerate(zip(recorded, found, strict=True)):
            yield from differences(*pair, tolerance, f"{place}/{index}")
    elif not _same_value(recorded, found, *tolerance, relative_only="/values/P/" in place):
        yield f"{place} was {recorded!r}, and is {found!r}"


def _same_value(recorded, found, relative, near_zero, relative_only):
    if isinstance(recorded, float) and isinstance(found, float):
        both_missing = math.isnan(recorded) and math.isnan(found)
        floor = 0 if relative_only else near_zero
        return both_missing or math.isclose(recorded, found, rel_tol=relative, abs_tol=floor)
    if isinstance(recorded, str) and isinstance(found, str) and recorded != found:
        return _same_numbers(recorded, found, relative)
    return recorded == found


def _same_numbers(recorded, found, relative):
    """A cell such as MEANS holds several numbers, joined by commas."""
    try:
        before, now = ([float(part) for part in cell.split(",")] for cell in (recorded, found))
    except ValueError:
        return False
    return now == pytest.approx(before, rel=relative)


@pytest.mark.parametrize("name", CASES)
def test_a_recorded_result_is_reproduced(name, capfd, monkeypatch):
    def run_line(line):
        in_process(*line.split())
        return capfd.readouterr().out

    for correction, (_, cases) in WHOLE_CORRECTIONS.items():
        if name in cases:
            undo(correction, monkeypatch)
    found = json.loads(json.dumps(outcome(name, run_line)))
    corrected = tuple(place for case, place in CORRECTIONS if case == name)
    for path in (path for path in RECORDS if path.stem == name):
        changes = differences(json.loads(path.read_text()), found, tolerance_of(name))
        assert [change for change in changes if not change.startswith(corrected)] == [], path


@pytest.fixture(scope="module")
def offered():
    return surface()


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_is_still_offered(release, offered):
    recorded = json.loads(Path(FOLDER, release, "surface.json").read_text())
    for command, flags in recorded["flags"].items():
        assert set(flags) <= set(offered["flags"][command]), command
    assert set(recorded["names"]) <= set(offered["names"])
    assert offered["result_fields"][: len(recorded["result_fields"])] == recorded["result_fields"]
    for name, function in recorded["functions"].items():
        assert offered["functions"][name]["parameters"] == function["parameters"]
        assert set(function["keywords"]) <= set(offered["functions"][name]["keywords"]), name
    for name, parameters in recorded.get("other_signatures", {}).items():
        assert offered["other_signatures"][name][: len(parameters)] == parameters, name


def test_the_comparison_notices_changes_and_allows_additions():
    recorded = {"columns": ["ID", "P"], "values": {"ID": ["a"], "P": [1e-30]}}
    extended = {"columns": ["ID", "P", "NEW"], "values": recorded["values"] | {"NEW": [1]}}
    assert not list(differences(recorded, extended))
    for changed in (
        recorded | {"columns": ["ID", "NEW", "P"]},
        recorded | {"values": {"ID": ["a"], "P": [1.00001e-30]}},
        recorded | {"values": {"ID": ["a", "b"], "P": [1e-30]}},
        recorded | {"values": {"ID": ["a"]}},
    ):
        assert list(differences(recorded, changed))
