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
    command: str = "screen"

    @property
    def arguments(self) -> str:
        return f"{self.command} {self.inputs} --recommended"

    @property
    def output(self) -> str:
        return "loci.tsv" if self.command == "screen" else "pairs.tsv"


STUDIES = {
    "hyper": Study("crosses", "hyper.csv --intervals"),
    "hyper-pairs": Study("crosses", "hyper.csv --top 3", "interact"),
    "listeria": Study("crosses", "listeria.csv --dominance --intervals"),
    "iron": Study("crosses", "iron.zip --covariates sex,cross_direction --dominance --intervals"),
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


def _position(place: float | None, summary: dict) -> str:
    if summary["position_unit"] == "cM":
        return f"{place:.1f} cM"
    return f"{place / 1e6:.1f} Mb" if place else "unknown"


def _interval_table(passing: pl.DataFrame, summary: dict) -> str:
    rows = []
    for row in passing.iter_rows(named=True):
        trait = max(summary["traits"], key=lambda name: row[f"VARIANCE_{name}"])
        peak, low, high = (_position(row[name], summary) for name in ("POS", "LOW", "HIGH"))
        evidence = (
            f"{row['LOD']:.1f}",
            f"{row['P_GIVEN']:.1e}",
            f"{row[f'VARIANCE_{trait}']:.0%} of {trait}",
        )
        rows.append(
            [row["CHROM"], row["ID"], peak, f"{low} to {high}", *evidence, row["EXPLAINED_BY"]]
        )
    header = ["Chromosome", "Best", "At", "Interval", "LOD", "P_GIVEN", "Explains", "EXPLAINED_BY"]
    return markdown(header, rows)


def _pair_table(table: pl.DataFrame) -> str:
    rows = [
        [
            f"{x['CHROM_1']} x {x['CHROM_2']}",
            f"{x['ID_1']} x {x['ID_2']}",
            f"{x['P_GIVEN']:.1e}",
            x["EXPLAINED_BY"],
        ]
        for x in table.iter_rows(named=True)
    ]
    return markdown(["Chromosomes", "Pair", "P_GIVEN", "EXPLAINED_BY"], rows)


def _chromosome_row(rows: pl.DataFrame, summary: dict) -> list[object]:
    column = summary["significance"]["column"]
    lead = rows.sort(column).row(0, named=True)
    tested_traits = [trait for trait in summary["traits"] if lead[f"P_{trait}"] is not None]
    return [
        lead["CHROM"],
        rows.height,
        lead["ID"],
        _position(lead["POS"], summary),
        f"{lead[column]:.1e}",
        min(tested_traits, key=lambda trait: lead[f"P_{trait}"]),
        lead.get("EXPLAINED_BY") or "not checked",
    ]


def our_finding(table: pl.DataFrame, summary: dict) -> str:
    column, level = (summary["significance"][key] for key in ("column", "level"))
    passing = table.filter(pl.col(column) <= level)
    if column == "P_GIVEN":
        passing = table.head(summary["significance"]["rows"])
    doubts = [f"`{x['code']}`" for x in summary["notices"] if x["severity"] == "doubt"]
    tests, mice = summary["significance"]["tests"], summary["samples"]["analysed"]
    account = (
        f"**gencorr:** {tests:,} tests in {mice:,} mice, "
        f"of which {passing.height:,} pass at {column} ≤ {level:.1e}.\n"
        f"Doubts that the run raises: {', '.join(doubts) or 'none'}.\n"
    )
    if "tuples" in summary:
        return f"{account}\n{_pair_table(table)}"
    if passing.is_empty():
        return account
    if "LOD" in table.columns:
        return f"{account}\n{_interval_table(passing, summary)}"
    rows = [_chromosome_row(rows, summary) for rows in passing.partition_by("CHROM")]
    header = ["Chromosome", "Significant", "Best", "At", column, "Strongest trait", "EXPLAINED_BY"]
    return f"{account}\n{markdown(header, rows)}"


def main(page: str, wanted: list[str]) -> None:
    for name, study in STUDIES.items():
        if not wanted or name in wanted:
            command = f"    gencorr {study.arguments} -o {study.output}\n"
            fill(page, name, f"{command}\n{our_finding(*run_again(study))}")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
