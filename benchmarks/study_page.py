"""Runs the whole simulation study into a docs page. Usage: study_page.py PAGE"""

import subprocess
import sys

import polars as pl
from pages import fill, markdown

METHODS = ("gencorr-t", "gencorr-f", "sirs", "dcsis", "joint")


def study(*options: str) -> dict[tuple[str, str], dict]:
    printed = subprocess.check_output([sys.executable, "-m", "gencorr_cli", "study", *options])
    table = pl.read_csv(printed, separator="\t", null_values="NA", infer_schema_length=None)
    return {(row["DESIGN"], row["METHOD"]): row for row in table.rows(named=True)}


def beside(row: dict, column: str, error: float | None, digits: int) -> str:
    published = row.get(f"PUBLISHED_{column}")
    ours = f"{row[column]:.{digits}f}" + ("" if error is None else f" ± {error:.{digits}f}")
    return ours if published is None else f"{ours} ({published:.{digits}f})"


def mean_worst(row: dict) -> str:
    return beside(row, "MEAN_WORST", row["SE_WORST"], 1)


def share(row: dict, column: str) -> str:
    return beside(row, column, (row[column] * (1 - row[column]) / row["REPLICATES"]) ** 0.5, 3)


def main(page: str) -> None:
    rows = study("all")
    single = sorted({design for design, _ in rows if design < "5"})
    normal = study(*single, "--method", "joint", "--rank-normalize")
    means = [
        [x, *(mean_worst(rows[x, m]) for m in METHODS), mean_worst(normal[x, "joint"])]
        for x in single
    ]
    fill(page, "means", markdown(["Design", *METHODS, "joint, rank-normalized"], means))
    medians = [[x, *(beside(rows[x, m], "MEDIAN_WORST", None, 1) for m in METHODS)] for x in single]
    fill(page, "medians", markdown(["Design", *METHODS], medians))
    columns = ("P_12", "P_34", "P_TOP", "P_ALL")
    pairs = [[*key, *(share(row, x) for x in columns)] for key, row in rows.items() if key[0] > "5"]
    fill(page, "pairs", markdown(["Design", "Method", *columns], pairs))


if __name__ == "__main__":
    main(sys.argv[1])
