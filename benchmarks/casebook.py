"""Published studies, each run again by one command. Usage: casebook.py PAGE [STUDY...]"""

import json
import shlex
import subprocess
import sys
from dataclasses import dataclass

import polars as pl
from mice import HS_TRAITS, NMRI_TRAITS, folder
from pages import fill, markdown
from timing import GENCORR
from workers import scratch_folder


@dataclass(frozen=True)
class Study:
    data: str
    inputs: str

    @property
    def arguments(self) -> str:
        return f"screen {self.inputs} --recommended"


STUDIES = {
    "hyper": Study("crosses", "hyper.csv"),
    "listeria": Study("crosses", "listeria.csv"),
    "iron": Study("crosses", "iron.zip --covariates sex,cross_direction"),
    "nmri": Study(
        "nmri", f"geno.csv --map map.csv --pheno pheno.csv --traits {','.join(NMRI_TRAITS)}"
    ),
    "hs_mice": Study(
        "hs_mice", f"mice.bed --pheno pheno.csv --covariates GENDER --traits {','.join(HS_TRAITS)}"
    ),
}


def run_again(study: Study) -> tuple[pl.DataFrame, dict]:
    with scratch_folder() as scratch:
        output = scratch / "loci.tsv"
        command = [*GENCORR, *shlex.split(study.arguments), "-o", output]
        done = subprocess.run(command, cwd=folder(study.data), capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"gencorr {study.arguments} failed:\n{done.stderr}")
        table = pl.read_csv(
            output,
            separator="\t",
            null_values="NA",
            infer_schema_length=None,
            schema_overrides={"CHROM": pl.String},
        )
        return table, json.loads(output.with_suffix(".summary.json").read_text())


def _position(row: dict, summary: dict) -> str:
    if not row["POS"]:
        return "unknown"
    if summary["position_unit"] == "cM":
        return f"{row['POS']:.1f} cM"
    return f"{row['POS'] / 1e6:.1f} Mb"


def _chromosome_row(rows: pl.DataFrame, summary: dict) -> list[object]:
    column = summary["significance"]["column"]
    lead = rows.sort(column).row(0, named=True)
    tested_traits = [trait for trait in summary["traits"] if lead[f"P_{trait}"] is not None]
    return [
        lead["CHROM"],
        rows.height,
        lead["ID"],
        _position(lead, summary),
        f"{lead[column]:.1e}",
        min(tested_traits, key=lambda trait: lead[f"P_{trait}"]),
        lead.get("EXPLAINED_BY") or "not checked",
    ]


def our_finding(table: pl.DataFrame, summary: dict) -> str:
    column, level = (summary["significance"][key] for key in ("column", "level"))
    passing = table.filter(pl.col(column) <= level)
    doubts = [f"`{x['code']}`" for x in summary["notices"] if x["severity"] == "doubt"]
    account = (
        f"**gencorr:** {passing.height:,} of {summary['significance']['tests']:,} variants are "
        f"significant in {summary['samples']['analysed']:,} mice, at {column} ≤ {level:.1e}.\n"
        f"Doubts that the run raises: {', '.join(doubts) or 'none'}.\n"
    )
    if passing.is_empty():
        return account
    rows = [_chromosome_row(rows, summary) for rows in passing.partition_by("CHROM")]
    header = ["Chromosome", "Significant", "Best", "At", column, "Strongest trait", "EXPLAINED_BY"]
    return f"{account}\n{markdown(header, rows)}"


def main(page: str, wanted: list[str]) -> None:
    for name, study in STUDIES.items():
        if not wanted or name in wanted:
            command = f"    gencorr {study.arguments} -o loci.tsv\n"
            fill(page, name, f"{command}\n{our_finding(*run_again(study))}")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
