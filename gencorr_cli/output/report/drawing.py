"""What all figures share: the style, a few shapes, and turning them into files."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gencorr_cli.arrays import Floats

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, SKY, ORANGE, RED, GREEN, GREY = (
    "#0072B2",
    "#56B4E9",
    "#E69F00",
    "#D55E00",
    "#009E73",
    "#666666",
)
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
EVEN_UP_TO = 20
P_LABEL = "\u2212log10 P"


@dataclass(frozen=True, eq=False)
class Plot:
    name: str  # of its files
    caption: str
    figure: Figure
    for_phones: Figure | None = None  # a wide figure has a narrow twin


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
) -> tuple[Figure, Axes]:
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
    return figure, axes
