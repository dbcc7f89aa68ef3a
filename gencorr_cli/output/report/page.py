"""Puts the report's words, tables and figures on one page."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import replace
from html import escape
from importlib import resources
from pathlib import Path

import polars as pl

from gencorr_cli.errors import printable
from gencorr_cli.execution.log import Summary
from gencorr_cli.files.outputs import Staging
from gencorr_cli.formats.position_units import CENTIMORGANS
from gencorr_cli.output.report import drawing, model_plots
from gencorr_cli.output.report.drawing import Plot
from gencorr_cli.output.report.findings import MOST_ROWS, Findings
from gencorr_cli.output.report.pair_plots import pair_plots
from gencorr_cli.output.report.variant_plots import variant_plots
from gencorr_cli.output.wording import summary_lines
from gencorr_cli.phrases import tuple_word

BEST_ROWS = 10
SHOWN = (
    "RANK",
    "ID",
    "CHROM",
    "POS",
    "A1",
    "A1_FREQ",
    "SCORE",
    "P",
    "P_FWER",
    "P_GIVEN",
    "P_ROBUST",
    "STAGE",
    "CLUMP_SIZE",
    "FLAGS",
)
WHOLE = ("RANK", "POS", "N", "STAGE", "CLUMP_SIZE", "MARGINAL", "INTERACTIONS", "TOTAL")
POS_IN_CM = "POS (cM)"
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def _tag(name: str, text: object, attributes: str = "") -> str:
    return f"<{name}{attributes}>{escape(printable(str(text)))}</{name}>"


def _cell(name: str, row: Summary) -> str:
    value = row[name]
    if name == "FLAGS":
        return _tag("td", value.replace(";", ", "), ' class="text flags"')
    if name == "P" and value == 0:
        return _tag("td", f"1e-{row['LOG10P']:.0f}" if "LOG10P" in row else "< 1e-300")
    if isinstance(value, int | float) and not isinstance(value, bool):
        digits = {"SCORE": 7, "P": 2, "P_ROBUST": 2, "P_GIVEN": 2, "A1_FREQ": 3}.get(name, 4)
        return _tag("td", f"{value:,.0f}" if name in WHOLE else f"{value:.{digits}g}")
    words = {"None": "NA", "True": "yes", "true": "yes", "False": "", "false": ""}
    return _tag(
        "td",
        words.get(str(value), value) if name == "BEST" or value is None else value,
        ' class="text"',
    )


def _table(caption: str, table: pl.DataFrame, names: Sequence[str]) -> str:
    if table.is_empty():
        return _tag("p", f"{caption}: no row was kept.")
    head = "".join(
        _tag("th", name, "" if table[name].dtype.is_numeric() else ' class="text"')
        for name in names
    )
    rows = "".join(
        f"<tr>{''.join(_cell(name, row) for name in names)}</tr>"
        for row in table.iter_rows(named=True)
    )
    return f'{_tag("h3", caption)}<div class="scroll"><table><tr>{head}</tr>{rows}</table></div>'


def _best(caption: str, table: pl.DataFrame, unit: str | None) -> str:
    names = [
        x for x in table.columns if x in SHOWN or (x[:-1] in ("ID_", "CHROM_") and x[-1].isdigit())
    ]
    best = table.head(BEST_ROWS).select(names)
    if unit == CENTIMORGANS:
        best = best.rename({"POS": POS_IN_CM}, strict=False)
    return _table(caption, best, best.columns)


def _stage(findings: Findings, name: str) -> Summary:
    stage: Summary = findings.summary.get(name, findings.summary)
    return stage


def _overview(findings: Findings) -> str:
    summary, tables = findings.summary, findings.tables
    options = summary["options"]
    method = f"GenCorr-{options['norm']}" if options["method"] == "gencorr" else options["method"]
    lines = [f"Inputs: {', '.join(Path(each['path']).name for each in summary['inputs'])}"]
    lines += [f"Ranked by: {method}"] * (summary["command"] != "fit") + summary_lines(summary)
    items = "".join(
        _tag("li", line.strip(), ' class="inner"' * line.startswith(" ")) for line in lines
    )
    parts = [_tag("h2", f"{findings.name}: gencorr {summary['command']}"), f"<ul>{items}</ul>"]
    if summary["warnings"]:
        warnings = "".join(_tag("li", warning) for warning in summary["warnings"])
        parts.append(f'<div class="warnings"><h3>Warnings</h3><ul>{warnings}</ul></div>')
    unit = summary.get("position_unit")
    if "screen" in tables:
        parts.append(_best("Best variants", tables["screen"], unit))
    if "interact" in tables:
        word = tuple_word(_stage(findings, "interact")["tuples"]["order"])
        parts.append(_best(f"Best {word}s", tables["interact"], unit))
    return "".join(parts)


def _provenance(findings: Findings) -> str:
    summary = findings.summary
    versions = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    command = shlex.join(summary["command_line"] or ["gencorr_cli." + summary["command"]])
    return _tag("pre", command) + _tag(
        "p", f"{versions}; {summary['kernel']} kernel; seed {summary['seed']}."
    )


class _Figures:
    """Draws figures into the page, and into files if asked."""

    def __init__(self, folder: Path | None, staging: Staging) -> None:
        self._folder, self._staging = folder, staging
        self._names: list[str] = []

    def _figure(self, plot: Plot) -> str:
        repeats = self._names.count(plot.name)
        self._names.append(plot.name)
        plot = replace(plot, name=f"{plot.name}.{repeats + 1}") if repeats else plot
        for kind in ("png", "pdf") if self._folder else ():
            assert self._folder
            self._folder.mkdir(parents=True, exist_ok=True)
            with self._staging.open(self._folder / f"{plot.name}.{kind}") as stream:
                stream.write(plot.saved(kind, 300))
        caption = _tag("figcaption", plot.caption)
        label = escape(plot.caption)
        picture = f'<div class="scroll" role="img" aria-label="{label}">{plot.inline_svg()}</div>'
        return f'<figure class="{"wide" if plot.wide else "narrow"}">{picture}{caption}</figure>'

    def section(self, title: str, plots: Iterable[Plot]) -> str:
        figures = "".join(map(self._figure, plots))
        return f'{_tag("h2", title)}<div class="figures">{figures}</div>' if figures else ""


def _details(findings: Findings, figures: _Figures, suffix: str, new_traits: bool) -> str:
    summary, tables, parts = findings.summary, findings.tables, []
    unit = summary.get("position_unit")
    if "screen" in tables:
        plots = variant_plots(_stage(findings, "screen"), tables["screen"], summary["traits"], unit)
        parts.append(figures.section("Variants" + suffix, plots))
    if "interact" in tables:
        plots = pair_plots(_stage(findings, "interact"), tables["interact"].head(MOST_ROWS), unit)
        parts.append(figures.section("Interactions" + suffix, plots))
    if new_traits and len(summary["traits"]) > 1:
        parts.append(figures.section("Traits" + suffix, [model_plots.trait_correlations(summary)]))
    if "models" in tables:
        parts.append(
            figures.section("Models" + suffix, [model_plots.cross_validation(summary["fit"])])
        )
        parts.append(_table("The three elastic nets", tables["models"], tables["models"].columns))
    if "holdout" in tables:
        best = tables["holdout"].filter(pl.col("ALPHA") == summary["fit"]["best"]["alpha"])
        parts.append(_table("The best model on held-out samples", best, best.columns))
    return "".join(parts)


def write_report(
    results: Sequence[Findings], path: Path, plots: Path | None, staging: Staging
) -> None:
    figures, body = _Figures(plots, staging), [_overview(findings) for findings in results]
    seen = []
    with drawing.style():
        for findings in results:
            correlations = findings.summary["trait_correlations"]
            suffix = f": {findings.name}" if len(results) > 1 else ""
            body.append(_details(findings, figures, suffix, correlations not in seen))
            seen.append(correlations)
    body += ["<h2>How this was made</h2>", *map(_provenance, results)]
    css = resources.files(__package__).joinpath("report.css").read_text()
    staging.write_text(
        path,
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        f'<link rel="icon" href="data:,"><title>gencorr report</title><style>{css}</style></head>\n'
        "<body><h1>gencorr report</h1>\n" + "\n".join(body) + "\n</body></html>\n",
    )
