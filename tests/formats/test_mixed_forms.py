"""One study, written in random combinations of the forms that people's files take."""

from collections import Counter
from pathlib import Path

import numpy as np
import per_trait_reference as literal
import pytest
from helpers import genotypes, write_bed

from gencorr_cli import InputError, screen

N, P = 36, 6
RNG = np.random.default_rng(61)
X = genotypes(RNG, N, P, lowest=0.35)
X[[3, 20], [1, 4]] = np.nan
Y = (10 + RNG.normal(size=N) + X[:, 0]).round(2)
Y[7] = np.nan
NAMES = [f"m{j + 1}" for j in range(P)]

# How the genotypes spell a sample's ID, and how the traits do.
IDS = {
    "words": ("s{}".format, "s{}".format),
    "numbers": (lambda i: str(100 + 7 * i), lambda i: str(100 + 7 * i)),
    "zeros lost": ("{:04d}".format, str),
    "rewritten by R": ("{}-a".format, "X{}.a".format),
}
CALLS = {
    "copies": (("0", "1", "2"), ["NA", "", "9", "-9", "-1", "."]),
    "centred": (("-1", "0", "1"), ["NA", ""]),
    "pairs": (("AA", "AB", "BB"), ["--", "NA", "NC"]),
    "cross": (("A", "H", "B"), ["-", "NA"]),
    "bases": (("C/C", "C/T", "T/T"), ["./.", "NA"]),
}
ROW_NUMBERS = [None, None, None, "", "X", "Unnamed: 0", "...1", "index"]


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def right_p():
    kept = ~np.isnan(Y)
    filled = np.where(np.isnan(X), np.nanmean(X[kept], axis=0), X)[kept]
    return [
        literal.least_squares(Y[kept], np.column_stack([np.ones(N - 1), x]))[2] for x in filled.T
    ]


def save(rng, name, rows, has_header=True):
    """Returns the form that it took."""
    form = {"by": pick(rng, ",;\t "), "numbers": pick(rng, ROW_NUMBERS) if has_header else None}
    if form["by"] == " " and (
        form["numbers"] in ("", "Unnamed: 0") or any("" in row for row in rows)
    ):
        form["by"] = "\t"
    if form["numbers"] is not None:
        first = int(form["numbers"] in ("", "X", "...1"))
        rows = [
            [form["numbers"], *rows[0]],
            *([str(at), *row] for at, row in enumerate(rows[1:], first)),
        ]
    form |= {
        "quote": pick(rng, ["", "", '"']),
        "title": pick(rng, ["", "", "", "# from the lab\n"]),
    }
    form |= {
        "end": pick(rng, ["\n", "\r\n"]),
        "encoding": pick(rng, ["utf-8", "utf-8-sig", "utf-16"]),
    }
    lines = (form["by"].join(form["quote"] + cell + form["quote"] for cell in row) for row in rows)
    text = form["title"] + "".join(line + form["end"] for line in lines)
    Path(name).write_bytes(text.encode(form["encoding"]))
    return form


def write_genotypes(rng, ids):
    coding = pick(rng, ["bed", *CALLS])
    if coding == "bed":
        return write_bed("g", X, [(name, name) for name in ids], NAMES), {}
    spelled, codes = CALLS[coding]
    missing, flipped = pick(rng, codes), rng.random() < 0.4
    cells = [[missing if np.isnan(x) else spelled[int(x)] for x in row] for row in X]
    rows = [["marker" if flipped else pick(rng, ["id", "sample", "Taxa"]), *NAMES]]
    rows += [[name, *row] for name, row in zip(ids, cells, strict=True)]
    rows = [list(row) for row in zip(*rows, strict=True)] if flipped else rows
    return "g.txt", {"coding": coding, "missing": missing, "flipped": flipped} | save(
        rng, "g.txt", rows
    )


def write_traits(rng, spell):
    missing = pick(rng, ["NA", "NA", "", ".", "NaN", "-9", "-999"])
    layout = pick(rng, ["id", "id", "plink", "no header", "in rows"])
    rows = [[spell(i + 1), missing if np.isnan(Y[i]) else str(Y[i])] for i in rng.permutation(N)]
    rows += [[spell(99), "9.5"], [spell(99), "10.5"]] * (layout != "in rows" and rng.random() < 0.3)
    if layout in ("plink", "no header"):
        shares_family = layout == "no header" and rng.random() < 0.5
        rows = [["0" if shares_family else row[0], *row] for row in rows]
    header = {"plink": [["FID", "IID", "weight"]], "no header": []}.get(layout, [["id", "weight"]])
    rows = header + rows
    rows = [list(row) for row in zip(*rows, strict=True)] if layout == "in rows" else rows
    has_rows_to_number = layout not in ("no header", "in rows")
    return {"layout": layout, "missing": missing} | save(rng, "p.txt", rows, has_rows_to_number)


@pytest.mark.slow
def test_the_result_is_the_clean_files_or_a_refusal_with_its_remedy():
    expected, outcomes = right_p(), Counter()
    for seed in range(100):
        rng = np.random.default_rng(seed)
        ids = pick(rng, IDS)
        file, genotype_form = write_genotypes(rng, [IDS[ids][0](i + 1) for i in range(N)])
        trait_form = write_traits(rng, IDS[ids][1])
        forms = f"{seed} {ids} {genotype_form} {trait_form}"
        try:
            table = screen(file, pheno="p.txt").table.sort("ID")
        except InputError as error:
            # A stray code may be a value. Every other form here has one sensible reading.
            is_open = trait_form["missing"] == "-999" and "missing_values" in error.remedy
            outcomes["refused" if is_open else f"{forms}: {error}"] += 1
            continue
        is_right = table["ID"].to_list() == NAMES and np.allclose(table["P"], expected, rtol=1e-6)
        outcomes["right" if is_right else f"{forms}: wrong"] += 1
    assert outcomes.keys() == {"right", "refused"}, "\n".join(outcomes)
    assert outcomes["refused"] <= 20
