"""The columns that options add to a result, under the report's titles."""

import math

import polars as pl

from gencorr_cli.output.report.blocks import Cell
from gencorr_cli.output.report.phrasing import p_text
from gencorr_cli.scans.significance import SMALLEST_P

P_TITLES = {
    "P_GIVEN": "P given those above",
    "P_FWER": "Family-wise P",
    "P_ROBUST": "Robust P",
    "P_AS_GIVEN": "Untransformed P",
}
WHOLE_TITLES = {"STAGE": "Stage", "CLUMP_SIZE": "Clump size"}


def _p_cell(p: float | None) -> Cell:
    if p is not None and p < SMALLEST_P:
        height = -math.log10(SMALLEST_P)
        return Cell(f"< {p_text(height)}", -height)
    return Cell.of_p(None if p is None else -math.log10(p))


def further_columns(rows: pl.DataFrame) -> dict[str, list[Cell]]:
    columns: dict[str, list[Cell]] = {}
    for titles, cell in ((P_TITLES, _p_cell), (WHOLE_TITLES, Cell.whole)):
        columns |= {title: list(map(cell, rows[x])) for x, title in titles.items() if x in rows}
    return columns
