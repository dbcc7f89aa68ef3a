"""What all figures share: the style, the axis along the genome, and turning them into files."""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from gencorr_cli.arrays import Floats
from gencorr_cli.results.report.phrasing import is_chromosome, is_position, joined
from gencorr_cli.results.variant_summary import MOST_CHROMOSOMES
from gencorr_cli.summary import ScanFindings

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, SKY, ORANGE, RED, GREEN, GREY = (
    "#0072B2",
    "#56B4E9",
    "#E69F00",
    "#D55E00",
    "#009E73",
    "#666666",
)
BORDER_GREY = "#e4e4e4"  # between chromosomes
DIVERGING, SEQUENTIAL = "RdBu_r", "viridis_r"
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name with $ in it stays text
    "svg.fonttype": "none",
    "svg.hashsalt": "gencorr",
    "pdf.fonttype": 42,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": False,
    "legend.frameon": False,
}
# Inches. A narrow figure is legible on a phone, and two fit side by side.
NARROW, WIDE = 4.6, 9.4
MOST_LABELS = 30
EVEN_UP_TO = 20  # -log10 P, above which an axis may be squeezed
P_LABEL = "\u2212log10 P"
INTERVAL_Z = 1.96  # standard errors on each side of a 95% interval

NO_CHROMOSOME = "?"
# Shares of the whole axis along the genome.
NARROWEST, ALL_GAPS = 0.01, 0.1
MOST_BORDERS = 40

# A variant's chromosome, its position, and its column in the input.
Place = tuple[str | None, float | None, int]


@dataclass(frozen=True, eq=False)
class Plot:
    name: str  # of its files
    caption: str
    figure: Figure
    for_phones: Figure | None = None  # a wide figure has a narrow twin


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def canvas(width: float, height: float) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.add_subplot()


def short(name: object, most: int = 26) -> str:
    text = str(name)
    return text if len(text) <= most else text[: most // 2] + "\u2026" + text[1 - most // 2 :]


def threshold_line(axes: Axes, height: float) -> None:
    axes.axhline(height, color=RED, linestyle="--", linewidth=0.9, zorder=1)


def height_axis(axes: Axes, highest: float) -> None:
    """For -log10 P. Its upper part is squeezed where one peak would flatten everything else."""
    axes.set_ylabel(P_LABEL)
    if highest <= 3 * EVEN_UP_TO:
        axes.set_ylim(0, 1.15 * highest)
        return
    axes.set_yscale("symlog", linthresh=EVEN_UP_TO, linscale=1.5)
    far = [step * 10**power for power in range(1, 8) for step in (3, 10)]
    ticks = [*range(0, EVEN_UP_TO + 1, 5), *far]
    axes.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.set(ylim=(0, 2.2 * highest), ylabel=f"{P_LABEL}, squeezed above {EVEN_UP_TO}")


def heat_map(
    values: Floats, rows: Sequence[str], columns: Sequence[str], limit: float, label: str
) -> Figure:
    names = [short(name, 24) for name in columns]
    longest = max(map(len, names))
    is_slanted = longest * len(names) > 24
    height = 0.9 + 0.05 * longest * is_slanted + max(0.15 * min(len(rows), MOST_LABELS), 1.3)
    figure, axes = canvas(NARROW, height)
    mesh = axes.pcolormesh(
        np.ma.masked_invalid(values),
        cmap=DIVERGING,
        vmin=-limit,
        vmax=limit,
        rasterized=values.size > 100,
    )
    row_step, column_step = -(-len(rows) // MOST_LABELS), -(-len(columns) // MOST_LABELS)
    row_names = [short(name, 24) for name in rows[::row_step]]
    axes.set_yticks(np.arange(0, len(rows), row_step) + 0.5, row_names)
    axes.set_xticks(np.arange(0, len(columns), column_step) + 0.5, names[::column_step])
    is_crowded = len(columns) > 10
    axes.tick_params(length=0, labelsize=7 if is_crowded else 8)
    for tick in axes.get_xticklabels() if is_slanted else ():
        tick.set(rotation=90 if is_crowded else 40, ha="right", va="center_baseline")
        tick.set_rotation_mode("anchor")
    if values.size <= 64 and len(columns) <= 7:
        for (row, column), value in np.ndenumerate(values):
            colour = "white" if abs(value) > 0.6 * limit else "black"
            text = "" if np.isnan(value) else f"{value:z.{2 if limit <= 1 else 1}f}"
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", size=7, color=colour)
    axes.invert_yaxis()
    figure.colorbar(mesh, label=label)
    return figure


class GenomeAxis:
    """A variant without a position stands at the end of its chromosome, in the input's order."""

    def __init__(self, stage: ScanFindings, unit: str, places: Iterable[Place]) -> None:
        """`places` are all that will be drawn."""
        self._unit = unit
        self._extents = {x["name"]: (x["start"], x["end"]) for x in stage.get("chromosomes") or ()}
        unplaced = defaultdict(list)
        for chrom, position, column in sorted(places, key=lambda place: place[2]):
            if not self._is_placed(chrom, position):
                unplaced[self._name(chrom)].append(column)
        self._columns = {name: (min(own), max(own)) for name, own in unplaced.items()}
        self._names = sorted(self._extents | self._columns, key=lambda name: name == NO_CHROMOSOME)
        self.has_map = self._names != [NO_CHROMOSOME] and len(self._names) <= MOST_CHROMOSOMES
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
        return chrom if chrom and is_chromosome(chrom) else NO_CHROMOSOME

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
        names = [name for name in self._columns if name != NO_CHROMOSOME]
        remark = f" Those of unknown chromosome stand under {NO_CHROMOSOME}." * (
            NO_CHROMOSOME in self._columns
        )
        if names:
            which = f"chromosome{'s' * (len(names) > 1)} {joined(names, 3)}"
            remark = f" On {which}, variants without a position are in the input's order.{remark}"
        return remark

    @property
    def borders(self) -> Floats:
        has_few = self.has_map and len(self._names) <= MOST_BORDERS
        return np.asarray(self._starts[1:-1] - self._gap / 2 if has_few else [])


def saved(figure: Figure, kind: str, dpi: int) -> bytes:
    undated = {
        "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
        "pdf": {"CreationDate": None},
    }
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated.get(kind))
    return buffer.getvalue()


def inline_svg(figure: Figure, name: str) -> str:
    svg = saved(figure, "svg", 150).decode()
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], count=1, flags=re.DOTALL)
    svg = re.sub(r"font-family: '[^;\"]*;?(?=[^<>]*>)|\n *", " ", svg)
    # Within one page, IDs must not repeat from figure to figure.
    return re.sub(r'(\sid="|url\(#|href="#)(?=[^<>]*>)', rf"\1{name}-", svg)
