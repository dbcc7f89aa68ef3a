"""What a report is made of. The templates turn these into HTML.

A block's `words` are what the glossary searches for terms to explain.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from gencorr_cli.results.remedies import causes_in
from gencorr_cli.results.report.drawing import Plot
from gencorr_cli.results.report.phrasing import MINUS, UNKNOWN, number_text, p_text
from gencorr_cli.search.significance import SMALLEST_P

LONGEST_UNBROKEN = 24
FLAGS, EXPLAINED_BY = "Flags", "Explained by"  # the columns whose cells are terms
# The titles of a result table's optional columns: P values, and whole numbers.
P_TITLES = {
    "P_GIVEN": "P given those above",
    "P_FWER": "Family-wise P",
    "P_ADDITIVE": "Additive P",
    "P_ROBUST": "Robust P",
    "P_AS_GIVEN": "Untransformed P",
    "P_WHOLE_KINSHIP": "Whole-kinship P",
    "P_CHECKED": "Checked P",
}
WHOLE_TITLES = {"DF": "Degrees of freedom", "STAGE": "Stage", "CLUMP_SIZE": "Clump size"}


@dataclass(frozen=True)
class Heading:
    words: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    lead: str = ""  # a first sentence that stands out

    @property
    def words(self) -> str:
        return f"{self.lead} {self.text}"


@dataclass(frozen=True)
class Code:
    lines: tuple[str, ...]
    words = ""


@dataclass(frozen=True)
class Item:
    text: str
    tone: str = ""  # "good" or "warning"


@dataclass(frozen=True)
class Items:
    items: tuple[Item, ...]
    are_numbered: bool = False

    @property
    def words(self) -> str:
        return " ".join(item.text for item in self.items)


@dataclass(frozen=True)
class Cell:
    text: str
    value: float | None = None  # what it sorts by, if not its text
    note: str = ""  # a second line

    @property
    def has_long_word(self) -> bool:
        return any(len(word) > LONGEST_UNBROKEN for word in self.text.split())

    @classmethod
    def of(cls, value: float | None, digits: int = 3) -> "Cell":
        return cls(number_text(value, digits), value)

    @classmethod
    def share(cls, value: float | None) -> "Cell":
        return cls(UNKNOWN) if value is None else cls(f"{value:z.2f}".replace("-", MINUS), value)

    @classmethod
    def whole(cls, value: float | None) -> "Cell":
        return cls(UNKNOWN) if value is None else cls(f"{value:,.0f}", value)

    @classmethod
    def of_p(cls, log10p: float | None) -> "Cell":
        return cls(UNKNOWN) if log10p is None else cls(p_text(log10p), -log10p)


def _p_cell(p: float | None) -> Cell:
    if p is not None and p < SMALLEST_P:
        height = -math.log10(SMALLEST_P)
        return Cell(f"< {p_text(height)}", -height)
    return Cell.of_p(None if p is None else -math.log10(p))


def causes_cell(causes: list[str] | None) -> Cell:
    return Cell(UNKNOWN) if causes is None else Cell(", ".join(causes) or "nothing")


def further_columns(rows: pl.DataFrame) -> dict[str, list[Cell]]:
    """Those of the optional columns that these rows have, by title."""
    columns: dict[str, list[Cell]] = {}
    for titles, cell in ((P_TITLES, _p_cell), (WHOLE_TITLES, Cell.whole)):
        columns |= {title: list(map(cell, rows[x])) for x, title in titles.items() if x in rows}
    if "EXPLAINED_BY" in rows:
        columns[EXPLAINED_BY] = [causes_cell(causes_in(cell)) for cell in rows["EXPLAINED_BY"]]
    return columns


@dataclass(frozen=True)
class Table:
    caption: str
    titles: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]
    marked: tuple[bool, ...] = ()  # the rows that are significant

    @classmethod
    def of(
        cls, caption: str, columns: Mapping[str, Sequence[Cell]], marked: Sequence[bool] = ()
    ) -> "Table":
        """Columns that say nothing in any row are left out."""
        filled = {
            title: cells
            for title, cells in columns.items()
            if any(cell.text not in ("", UNKNOWN) for cell in cells)
        }
        return cls(caption, tuple(filled), tuple(zip(*filled.values(), strict=True)), tuple(marked))

    @property
    def are_numbers(self) -> list[bool]:
        return [any(x.value is not None for x in column) for column in zip(*self.rows, strict=True)]

    @property
    def words(self) -> str:
        places = [at for at, title in enumerate(self.titles) if title in (FLAGS, EXPLAINED_BY)]
        cells = [row[at].text for row in self.rows for at in places]
        each = [f'"{term}"' for cell in cells for term in cell.split(", ")]
        return " ".join([self.caption, *self.titles, *each])


@dataclass(frozen=True)
class Figures:
    plots: tuple[Plot, ...]

    @property
    def words(self) -> str:
        return " ".join(plot.caption for plot in self.plots)


Block = Heading | Paragraph | Code | Items | Table | Figures


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Allowance:
    """How much each analysis may show, so that many still fit in one small file."""

    drawn: int  # leading loci or pairs
    rows: int

    @classmethod
    def of(cls, scans: int) -> "Allowance":
        if scans <= 4:
            return cls(6, 100)
        return cls(2, 100) if scans <= 8 else cls(0, 20)
