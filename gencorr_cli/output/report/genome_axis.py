"""Lays the chromosomes end to end along an axis."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axis import Axis

from gencorr_cli.arrays import Floats
from gencorr_cli.execution.log import Summary
from gencorr_cli.output.report.drawing import short
from gencorr_cli.output.report.phrasing import is_chromosome, is_position, joined

UNKNOWN = "?"
# Shares of the whole axis.
NARROWEST, ALL_GAPS = 0.01, 0.1
MOST_BORDERS, MOST_CHROMOSOMES = 40, 2000

# A variant's chromosome, its position, and its column in the input.
Place = tuple[str | None, float | None, int]


class GenomeAxis:
    """A variant without a position stands at the end of its chromosome, in the input's order."""

    def __init__(self, stage: Summary, unit: str, places: Iterable[Place]) -> None:
        """`places` are all that will be drawn."""
        self._unit = unit
        self._extents = {x["name"]: (x["start"], x["end"]) for x in stage.get("chromosomes") or ()}
        unplaced = defaultdict(list)
        for chrom, position, column in sorted(places, key=lambda place: place[2]):
            if not self._is_placed(chrom, position):
                unplaced[self._name(chrom)].append(column)
        self._columns = {name: (min(own), max(own)) for name, own in unplaced.items()}
        self._names = sorted(self._extents | self._columns, key=lambda name: name == UNKNOWN)
        self.has_map = self._names != [UNKNOWN] and len(self._names) <= MOST_CHROMOSOMES
        read = stage["features"]["read"]

        placed = np.array([self._placed_length(name) for name in self._names])
        whole = placed.sum() or read
        self._tails = {
            name: whole * max((last - first + 1) / read, NARROWEST * bool(self._extents))
            for name, (first, last) in self._columns.items()
        }
        lengths = placed + [self._tails.get(name, 0) for name in self._names]
        self._gap = lengths.sum() * ALL_GAPS / max(len(lengths), 20)
        self._starts = np.concatenate([[0], np.cumsum(lengths + self._gap)])
        self._middles = self._starts[:-1] + lengths / 2
        self._numbers = {name: number for number, name in enumerate(self._names)}
        self.length = float(self._starts[-1] - self._gap if self.has_map else read + 1)

    @staticmethod
    def _name(chrom: str | None) -> str:
        return chrom if chrom and is_chromosome(chrom) else UNKNOWN

    def _is_placed(self, chrom: str | None, position: float | None) -> bool:
        return chrom in self._extents and is_position(position, self._unit)

    def _placed_length(self, name: str) -> float:
        start, end = self._extents.get(name, (1, 0))
        return float(end - start + 1)

    def _locate(self, chrom: str | None, position: float | None, column: int) -> tuple[float, int]:
        if not self.has_map:
            return column, 0
        if chrom and position is not None and self._is_placed(chrom, position):
            name, offset = chrom, position - self._extents[chrom][0]
        else:
            name = self._name(chrom)
            first, last = self._columns[name]
            share = (column - first + 0.5) / (last - first + 1)
            offset = self._placed_length(name) + share * self._tails[name]
        return self._starts[self._numbers[name]] + offset, self._numbers[name]

    def locate(self, places: Sequence[Place]) -> tuple[Floats, Floats]:
        """Where each stands along the axis, and its chromosome's number."""
        found = np.array([self._locate(*place) for place in places], float).reshape(-1, 2)
        return found[:, 0], found[:, 1]

    def label(self, axis: Axis, most_ticks: int, suffix: str = "") -> None:
        """Where the names would crowd, the last one's stays, since it is often X."""
        if not self.has_map:
            axis.set_label_text("Column of the input" + suffix)
            return
        names = [short(name, 10) for name in self._names]
        shown: list[int] = []
        for number in (len(names) - 1, *range(len(names) - 1)):
            widths = ((len(names[number]) + len(names[other])) / 2 + 0.6 for other in shown)
            distances = (abs(self._middles[number] - self._middles[other]) for other in shown)
            room = self.length / most_ticks / 2.6
            if all(apart >= room * width for apart, width in zip(distances, widths, strict=True)):
                shown.append(number)
        axis.set_ticks(self._middles[shown], [names[number] for number in shown])
        axis.set_tick_params(length=0)
        axis.set_label_text("Chromosome" + suffix)

    @property
    def remark(self) -> str:
        """For a caption."""
        if not (self.has_map and self._columns):
            return ""
        names = [name for name in self._columns if name != UNKNOWN]
        remark = f" Those of unknown chromosome stand under {UNKNOWN}." * (UNKNOWN in self._columns)
        if names:
            which = f"chromosome{'s' * (len(names) > 1)} {joined(names, 3)}"
            remark = f" On {which}, variants without a position are in the input's order.{remark}"
        return remark

    @property
    def borders(self) -> Floats:
        has_few = self.has_map and len(self._names) <= MOST_BORDERS
        return np.asarray(self._starts[1:-1] - self._gap / 2 if has_few else [])
