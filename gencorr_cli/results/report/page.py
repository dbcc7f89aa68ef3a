"""Puts the report's sections on one page."""

import base64
import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path

import jinja2
from markupsafe import Markup

from gencorr_cli.files import Staging
from gencorr_cli.messages import printable
from gencorr_cli.results.report import drawing, headlines
from gencorr_cli.results.report.checks import trust
from gencorr_cli.results.report.data_section import data_blocks, trait_blocks
from gencorr_cli.results.report.drawing import Plot
from gencorr_cli.results.report.elements import (
    Allowance,
    Block,
    Figures,
    Heading,
    Paragraph,
    Section,
)
from gencorr_cli.results.report.findings import Scan, TupleScan, VariantScan
from gencorr_cli.results.report.glossary import Glossary
from gencorr_cli.results.report.methods import method_blocks
from gencorr_cli.results.report.model_section import model_blocks
from gencorr_cli.results.report.phrasing import joined
from gencorr_cli.results.report.stored_results import Analysis
from gencorr_cli.results.report.tuple_section import spare_tuple_plots, tuple_blocks
from gencorr_cli.results.report.variant_section import spare_variant_plots, variant_blocks

FILE_DPI = 300
OPTION = re.compile(
    r"(?<!\S)(`\w{1,24}`|--[a-z][a-z\d-]{1,24}(?: (?:auto|none|keep|joint|exact|pooled)\b)?)"
)
TRAITS_IN_THE_TITLE = 4


@dataclass(frozen=True)
class _Part:
    """One scan or one fit."""

    title: str
    source: str | None
    findings: list[Block]
    blocks: list[Block]


def _scans_of(analysis: Analysis) -> Iterator[Scan]:
    if "screen" in analysis.tables:
        yield VariantScan(analysis)
    if "interact" in analysis.tables:
        yield TupleScan(analysis)


def _scan_part(scan: Scan, source: str | None, allowance: Allowance) -> _Part:
    if isinstance(scan, TupleScan):
        findings, blocks = headlines.tuple_headlines(scan), tuple_blocks(scan, allowance)
        return _Part(f"{scan.word.capitalize()}s of {scan.noun}s", source, [*findings], [*blocks])
    assert isinstance(scan, VariantScan)
    findings, blocks = headlines.variant_headlines(scan), variant_blocks(scan, allowance)
    return _Part(f"Single {scan.noun}s", source, [*findings], [*blocks])


def _parts(analysis: Analysis, scans: Sequence[Scan], allowance: Allowance) -> Iterator[_Part]:
    for scan in scans:
        if scan.summary is analysis.summary:
            yield _scan_part(scan, analysis.name, allowance)
    if "models" in analysis.tables:
        findings = headlines.model_headlines(analysis.summary["fit"])
        yield _Part(
            "The prediction model", analysis.name, [*findings], [*model_blocks(analysis, allowance)]
        )


def _told_apart(parts: Sequence[_Part]) -> Iterator[_Part]:
    """Parts of one kind get numbers, and say which result they are from."""
    totals, seen = Counter(part.title for part in parts), Counter[str]()
    for part in parts:
        seen[part.title] += 1
        if totals[part.title] > 1:
            title = f"{part.title}, analysis {seen[part.title]}"
            source = [Paragraph(f"This analysis is {part.source}.")] if part.source else []
            part = replace(part, title=title, findings=[Heading(title), *source, *part.findings])
        yield part


def _sections(
    analyses: Sequence[Analysis], scans: Sequence[Scan], allowance: Allowance
) -> list[Section]:
    summaries = [analysis.summary for analysis in analyses]
    parts = list(_told_apart([x for each in analyses for x in _parts(each, scans, allowance)]))
    sections = [
        Section("Findings", [block for part in parts for block in part.findings]),
        Section("Can the run be trusted?", list(trust(scans, analyses))),
        *(Section(part.title, part.blocks) for part in parts),
        Section("The traits", list(trait_blocks(summaries))),
        Section("The data", list(data_blocks(scans, summaries))),
        Section("Methods", list(method_blocks(scans, summaries))),
    ]
    return [section for section in sections if section.blocks]


def _title(analyses: Sequence[Analysis], scans: Sequence[Scan]) -> str:
    traits = list(dict.fromkeys(x for analysis in analyses for x in analysis.summary["traits"]))
    named = joined(traits) if len(traits) <= TRAITS_IN_THE_TITLE else f"{len(traits):,} traits"
    if not scans:
        return f"Predicting {named}"
    return f"{'Genetic associations' if scans[0].are_genotypes else 'Associations'} with {named}"


def _file_names(plots: Sequence[Plot]) -> dict[Plot, str]:
    seen, names = Counter[str](), {}
    for plot in plots:
        seen[plot.name] += 1
        names[plot] = plot.name if seen[plot.name] == 1 else f"{plot.name}.{seen[plot.name]}"
    return names


def _spare_plots(scan: Scan, allowance: Allowance) -> list[Plot]:
    if isinstance(scan, TupleScan):
        return spare_tuple_plots(scan, allowance)
    assert isinstance(scan, VariantScan)
    return spare_variant_plots(scan, allowance)


def _save_plots(names: dict[Plot, str], folder: Path, staging: Staging) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for plot, name in names.items():
        for kind in ("png", "pdf"):
            with staging.open(folder / f"{name}.{kind}") as stream:
                stream.write(drawing.saved(plot.figure, kind, FILE_DPI))


def _as_text(value: object) -> object:
    return printable(value) if type(value) is str else value


def _with_unbroken_options(text: str) -> Markup:
    pieces = OPTION.split(printable(text))
    pieces[1::2] = [Markup("<code>{}</code>").format(name.strip("`")) for name in pieces[1::2]]
    return Markup().join(pieces)


def _rendered(title: str, sections: Sequence[Section], names: dict[Plot, str]) -> str:
    files = resources.files(__package__) / "templates"
    style, script = (files.joinpath(f"report.{kind}").read_text() for kind in ("css", "js"))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_as_text,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["options"] = _with_unbroken_options
    environment.globals |= {
        "kind_of": lambda block: type(block).__name__,
        "svg": lambda figure, name: Markup(drawing.inline_svg(figure, name)),
        "names": names,
        "glossary": Glossary(),
    }
    return environment.get_template("report.html").render(
        title=title,
        sections=sections,
        style=Markup(style),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def write_report(
    analyses: Sequence[Analysis], path: Path, plots: Path | None, staging: Staging
) -> None:
    """`plots` is a folder that also gets each figure."""
    analyses = [
        x for at, x in enumerate(analyses) if all(x.summary != y.summary for y in analyses[:at])
    ]
    scans = [scan for analysis in analyses for scan in _scans_of(analysis)]
    allowance = Allowance.of(len(scans))
    with drawing.style():
        sections = _sections(analyses, scans, allowance)
        blocks = [block for section in sections for block in section.blocks]
        drawn = [plot for block in blocks if isinstance(block, Figures) for plot in block.plots]
        if plots:
            drawn += [plot for scan in scans for plot in _spare_plots(scan, allowance)]
        names = _file_names(drawn)
        staging.write_text(path, _rendered(_title(analyses, scans), sections, names))
        if plots:
            _save_plots(names, plots, staging)
