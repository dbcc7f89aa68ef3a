"""Reads an R/qtl2 cross: the files that a control file names, beside it or in its zip."""

import os
import posixpath
import re
import shutil
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from gencorr_cli import limits
from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile, incomplete_file, library_errors
from gencorr_cli.inputs.crosses.cross_calls import CallRegion, CallWriter
from gencorr_cli.inputs.crosses.cross_grid import ALL, BareTable, CrossTraits, Grid
from gencorr_cli.inputs.crosses.rqtl2_control import (
    ON_X,
    Control,
    control_coding,
    is_control_file,
    read_control,
)
from gencorr_cli.inputs.map_file import put_places
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples, match_rows, require_distinct
from gencorr_cli.inputs.source import CrossFacts, join_variants, variant_frame
from gencorr_cli.inputs.store_writer import Plan, StoreWriter
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.tables.layout import extent, split_cells
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.inputs.tables.text import ZIP_MAGIC
from gencorr_cli.inputs.variant_columns import CM, MBP, parse_chromosomes, read_map_positions
from gencorr_cli.messages import counted, listed, mention, quoted
from gencorr_cli.notices import Code, keep_quiet

WORKBOOK_MEMBERS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
# R/qtl2 prefers YAML where a zip has both.
CONTROL_SUFFIXES = ((".yaml", ".yml"), (".json",))

DECLARED_SIZE = re.compile(r"\s*(nrow|ncol)\s+(\d{1,18})\b")

FIRST = slice(1)
BODY = slice(1, None)

ID_COLUMN, CHROMOSOME_COLUMN, POSITION_COLUMN = range(3)
MAP_COLUMNS = slice(3)


def _is_archive(file: InputFile) -> bool:
    if file.start(len(ZIP_MAGIC)) != ZIP_MAGIC:
        return False
    named_zip = file.label.lower().endswith(".zip")
    if not (named_zip or zipfile.is_zipfile(file.path)):
        return False  # a damaged workbook, which its own reader reports
    with library_errors(file, "a zip"), zipfile.ZipFile(file.path) as archive:
        return WORKBOOK_MEMBERS.isdisjoint(archive.namelist())


def _is_litter(name: str) -> bool:
    """What macOS adds to a zip."""
    return "__MACOSX" in name.split("/") or posixpath.basename(name).startswith("._")


class _Archive:
    """Unpacks the members that are asked for, under names of its own."""

    def __init__(self, file: InputFile, folder: Path) -> None:
        self._file = file
        self._folder = folder
        self._unpacked: dict[str, InputFile] = {}
        self._unpacked_bytes = 0
        with library_errors(file, "a zip"), zipfile.ZipFile(file.path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
        self._members = {
            posixpath.normpath(member.filename): member
            for member in members
            if not _is_litter(member.filename)
        }

    def control_name(self) -> str:
        for suffixes in CONTROL_SUFFIXES:
            names = [name for name in self._members if name.lower().endswith(suffixes)]
            if len(names) == 1:
                return names[0]
            if names:
                raise InputError(
                    f"{self._file.label} holds several control files: {listed(names)}.",
                    "Unpack it, and give the one that you mean.",
                )
        raise InputError(
            f"{self._file.label} is a zip without R/qtl2's control file (.yaml or .json); it "
            f"holds {listed(self._members) or 'nothing'}.",
            "Unpack it, and give the genotype file itself.",
        )

    def open(self, name: str) -> InputFile:
        name = posixpath.normpath(name)
        if name not in self._unpacked:
            self._unpacked[name] = self._unpack(name)
        return self._unpacked[name]

    def _unpack(self, name: str) -> InputFile:
        member = self._members.get(name)
        if member is None:
            raise InputError(
                f"{self._file.label} lacks {name}, which its control file names; it holds "
                f"{listed(self._members, 12)}.",
                "Add the file to the zip, or correct the control file.",
            )
        # The library reads no more of a member than its stated size.
        self._unpacked_bytes += member.file_size
        packed_bytes = self._file.path.stat().st_size
        text.check_growth(self._file, packed_bytes, self._unpacked_bytes, "unpack")
        path = self._folder / str(len(self._unpacked))
        with (
            library_errors(self._file, "a zip"),
            zipfile.ZipFile(self._file.path) as archive,
            archive.open(member) as packed,
            path.open("wb") as copy,
        ):
            shutil.copyfileobj(packed, copy)
        return InputFile(f"{self._file.label}:{name}", path)


@dataclass
class _DataFile:
    """One of the files that the control file names: a header, and IDs in the first column."""

    grid: Grid

    @property
    def label(self) -> str:
        return self.grid.label

    @cached_property
    def sample_ids(self) -> list[str]:
        block = self.grid.block(BODY, FIRST)
        ids = block.text(ALL, ALL).to_list()
        if not ids:
            raise incomplete_file(self.label, "has only a header")
        if self.grid.turned:
            require_distinct(ids, self.label, lambda row: f"column {row + 2}")
        else:
            require_distinct(ids, self.label, lambda row: f"line {block.lines[row, 0]}")
        if "" in ids:
            place = self.grid.table.place(block.lines[ids.index(""), 0])
            raise InputError(f"{place}: a sample has no ID.", "Give it one, or take it out.")
        return ids

    @cached_property
    def column_names(self) -> pl.Series:
        names = self.grid.block(FIRST, BODY).text(ALL, ALL)
        if not len(names):
            raise incomplete_file(self.label, "has only a header")
        return names

    def columns(self) -> list[pl.Series]:
        """All but the IDs, each under its name."""
        limits.check(self.label, len(self.column_names), limits.CROSS_TRAITS, "traits")
        block = self.grid.block(BODY, BODY)
        return [block.text(ALL, at).alias(name) for at, name in enumerate(self.column_names)]


def _require_declared_size(table: BareTable, declared: dict[str, int]) -> None:
    """R/qtl2 counts the rows below the header, and the columns with that of the IDs."""
    found = {"ncol": len(table.names)}
    if "nrow" in declared:
        found["nrow"] = len(Grid(table, turned=False).block(BODY, FIRST).lines)
    for word, size in declared.items():
        if found[word] != size:
            things = "rows" if word == "nrow" else "columns"
            raise InputError(
                f"{table.label} declares {word} {size:,} and has {found[word]:,} {things}, so it "
                "may be truncated.",
                "Copy it again; or, if you changed it on purpose, correct that comment.",
            )


def _open_data_file(file: InputFile, section: str, control: Control, reading: Reading) -> _DataFile:
    """The header is the first line that is not a comment."""
    declared = {}
    for number, line in text.lines(file, reading.notify):
        if control.comment and line.startswith(control.comment):
            if size := DECLARED_SIZE.match(line.removeprefix(control.comment)):
                declared[size[1]] = int(size[2])
            continue
        fields = extent(split_cells(line, control.delimiter))
        limits.check(file.label, fields, limits.COLUMNS, "columns")
        if fields < 2:
            raise InputError(
                f"{file.label}, line {number}: the header has no {quoted(control.delimiter)} "
                f"between names, but is {quoted(line)}.",
                f"Set sep and comment.char in {control.label} to what the file uses.",
            )
        table = BareTable(file, reading, control.delimiter, number, fields)
        _require_declared_size(table, declared)
        return _DataFile(Grid(table, control.transposed.get(section, False)))
    raise incomplete_file(file.label, "is empty")


def _read_places(file: _DataFile, unit: str, control: Control, reading: Reading) -> pl.DataFrame:
    block = file.grid.block(BODY, MAP_COLUMNS)
    if block.places.shape[1] <= POSITION_COLUMN:
        raise InputError(
            f"{file.label} is not a map: it has fewer than three columns.",
            "Give it the marker, the chromosome and the position, in that order.",
        )

    def known(column: int) -> pl.Series:
        return block.text(ALL, column).replace(list({*control.missing, "-"}), "")

    lines = block.lines[:, POSITION_COLUMN]
    positions = read_map_positions(known(POSITION_COLUMN), lines, file.grid.table, reading, unit)
    chromosomes = parse_chromosomes(known(CHROMOSOME_COLUMN))
    return pl.DataFrame({"ID": block.text(ALL, ID_COLUMN), "CHROM": chromosomes, "POS": positions})


def _with_x_named(markers: pl.DataFrame, control: Control, reading: Reading) -> pl.DataFrame:
    """Names decide what is a sex chromosome, so a lone x_chr of another name becomes X."""
    present = set(markers["CHROM"].unique())
    names = [name for name in control.x_chromosomes if name in present]
    if len(names) != 1 or "X" in present or names[0].upper().removeprefix("CHR") == "X":
        return markers
    reading.decided(control.label, f"chromosome {names[0]} is X, and is written so")
    return markers.with_columns(pl.col("CHROM").replace(names[0], "X"))


def _place_markers(
    markers: pl.DataFrame,
    genetic: list[_DataFile],
    physical: list[_DataFile],
    control: Control,
    reading: Reading,
) -> pl.DataFrame:
    """By the physical map, unless there is none or --position-unit asks for cM."""
    if not (genetic or physical):
        reading.decided(control.label, "no map")
        return markers
    files, unit = (physical, MBP) if physical else (genetic, CM)
    if genetic and physical and reading.options.position_unit == CM:
        files, unit = genetic, CM
    elif genetic and physical:
        reading.decided(
            control.label, f"positions from pmap (for gmap, add {mention('position_unit', 'cm')})"
        )
    # Here the option chooses a map, or is meant for --map. The format fixes each map's unit.
    reading = replace(reading, options=replace(reading.options, position_unit=None))
    labels = [file.label for file in files]
    places = join_variants(labels, [_read_places(file, unit, control, reading) for file in files])
    return _with_x_named(put_places(markers, places, listed(labels), reading), control, reading)


class _BundleTraits(CrossTraits):
    """The columns come from several files, so a cell is found by its sample and not by a line."""

    sample_ids: list[str]

    def place(self, line: int) -> str:
        return f"{self.label}, sample {self.sample_ids[line]}"


def _genotype_rows(ids: list[str], file: _DataFile, reading: Reading) -> Ints:
    rows = match_rows(ids, file.sample_ids)
    turned = "columns" if file.grid.turned else "rows"
    markers = counted(len(file.column_names), "marker")
    reading.decided(file.label, f"{markers}, with samples in {turned}")
    if absent := [name for name, row in zip(ids, rows, strict=True) if row < 0]:
        reading.notify(
            Code.NOT_MATCHED,
            f"{file.label} lacks {counted(len(absent), 'sample')} of the other genotype files, "
            f"whose calls there are missing: {listed(absent)}.",
        )
    return rows


def _rows_of(ids: list[str], file: _DataFile, reading: Reading) -> Ints:
    """The row of a trait or covariate file for each genotyped sample, or -1."""
    rows = match_rows(ids, file.sample_ids)
    if (rows < 0).all():
        raise InputError(
            f"{file.label} and the genotypes have no samples in common: it has "
            f"{listed(file.sample_ids, 3)}, and they have {listed(ids, 3)}.",
            "Spell the IDs alike. If a file has samples in columns, say so in the control file, "
            "as in geno_transposed: true.",
        )
    turned = "columns" if file.grid.turned else "rows"
    reading.decided(file.label, f"samples in {turned}, matched by ID")
    known = set(ids)
    if unmatched := [name for name in file.sample_ids if name not in known]:
        reading.notify(
            Code.NOT_MATCHED,
            f"{file.label}: left out {counted(len(unmatched), 'sample')} without genotypes: "
            f"{listed(unmatched)}.",
        )
    return rows


@dataclass(frozen=True)
class _Bundle:
    control: Control
    files: dict[str, list[_DataFile]]  # by the control file's key

    @property
    def has_traits(self) -> bool:
        return bool(self.files["pheno"] or self.files["covar"])

    def _sample_ids(self) -> list[str]:
        """Those of any genotype file, since a sample need not be in all of them."""
        ids = list(dict.fromkeys(name for file in self.files["geno"] for name in file.sample_ids))
        limits.check(self.control.label, len(ids), limits.SAMPLES, "samples")
        return ids

    def _aligned_columns(self, section: str, ids: list[str], reading: Reading) -> list[pl.Series]:
        """Every column of the section's files, with a row for each of `ids`."""
        columns = []
        for file in self.files[section]:
            rows = _rows_of(ids, file, reading)
            places = pl.Series(rows).replace(-1, None)
            columns += [column.gather(places).fill_null("") for column in file.columns()]
        return columns

    def _name_of(self, section: str) -> str:
        """Of the column that has the samples' sex, or the direction of their cross."""
        files = self.files[section]
        return files[0].column_names[0] if files else self.control.columns_on_x[section]

    def traits(self, reading: Reading) -> Table:
        """The traits and then the covariates, which serve only where an option names them."""
        ids = self._sample_ids()
        traits = self._aligned_columns("pheno", ids, reading)
        covariates = self._aligned_columns("covar", ids, reading)
        for section in ON_X:
            taken = {column.name for column in covariates}
            own = self._aligned_columns(section, ids, reading)[:1]
            covariates += [column for column in own if column.name not in taken]
        trait_names = {column.name.upper() for column in traits}
        if twice := [column.name for column in covariates if column.name.upper() in trait_names]:
            reading.decided(self.control.label, f"{listed(twice)} from pheno, and not from covar")
        covariates = [column for column in covariates if column.name not in twice]
        names = [column.name for column in covariates]
        missing = [*self.control.missing, "-"]
        numbers = np.arange(len(ids))
        table = _BundleTraits(self.control.label, traits + covariates, numbers, missing, names)
        table.delimiter = self.control.delimiter
        table.sample_ids = ids
        table.sex_and_direction = self._name_of("sex"), self._name_of("cross_info")
        return table

    def _centimorgans(self, markers: pl.DataFrame, reading: Reading) -> Floats | None:
        """From the genetic map, where the physical one gives the positions. Few runs need them."""
        if not (self.files["gmap"] and self.files["pmap"]):
            return None
        options = replace(reading.options, position_unit=None)
        quiet = replace(reading, options=options, notify=keep_quiet, decided=lambda *_: None)
        try:
            maps = [_read_places(file, CM, self.control, quiet) for file in self.files["gmap"]]
        except InputError:
            return None
        places = pl.concat(maps, how="vertical_relaxed").unique("ID", keep="none")
        found = markers.select("ID").join(places, on="ID", how="left", maintain_order="left")
        return found["POS"].cast(pl.Float64).to_numpy()

    def convert(self, reading: Reading, out: StoreWriter) -> None:
        control = self.control
        reading.decided(
            control.label, f"R/qtl2's control file, of type {control.cross_type or '?'}"
        )
        files = self.files["geno"]
        ids = self._sample_ids()
        regions = [CallRegion(file.grid, BODY, BODY) for file in files]
        counts = [region.count_codes() for region in regions]

        def place_of(code: str) -> str:
            holders = (region for region, own in zip(regions, counts, strict=True) if code in own)
            return next(holders).place_of(code)

        all_counts = sum(counts, Counter[str]())
        coding = control_coding(all_counts, control, place_of, reading)
        coding.record(all_counts, control.label, reading)
        writer = CallWriter(out)
        for file, region in zip(files, regions, strict=True):
            rows = _genotype_rows(ids, file, reading)
            for chunk in region.by_marker(coding, len(file.column_names), out.folder):
                writer.add(np.where(rows >= 0, chunk[:, rows], np.nan))
        markers = variant_frame(pl.concat([file.column_names for file in files]))
        markers = _place_markers(markers, self.files["gmap"], self.files["pmap"], control, reading)
        kind = control.cross_type or "many founders" * control.has_founders
        out.keep_cross(CrossFacts(kind, writer.partial_calls, self._centimorgans(markers, reading)))
        if control.has_founders:
            reading.notify(
                Code.FOUNDERS_UNUSED,
                f"{control.label}: the founders' genotypes are not used. Each marker is tested by "
                "its own two alleles, and not by which founder a stretch came from. So a "
                "locus whose alleles no marker follows may be missed.",
            )
        out.finish(Samples(len(ids), ids), coding.with_alleles(markers))


def _open_files(control: Control, opener: Callable[[str], InputFile], reading: Reading) -> _Bundle:
    files = {
        section: [_open_data_file(opener(name), section, control, reading) for name in names]
        for section, names in control.files.items()
    }
    return _Bundle(control, files)


def _open_bundle(file: InputFile, reading: Reading) -> _Bundle:
    """Every file is opened at once, so that a work folder knows them all before it keeps a copy."""
    if file.piped:
        raise InputError(
            f"{file.label} is a pipe, but a control file needs the files that it names beside it.",
            "Give its path, or a zip of them all.",
        )
    folder = os.path.dirname(file.label)

    def beside(name: str) -> InputFile:
        # To `Reading`, a lone dash is standard input.
        return reading.open(os.path.join(folder or ("." if name == "-" else ""), name))

    return _open_files(read_control(file), beside, reading)


def _open_zipped_bundle(file: InputFile, reading: Reading) -> _Bundle:
    archive = _Archive(file, reading.scratch())
    control_name = archive.control_name()
    folder = posixpath.dirname(control_name)
    control = read_control(archive.open(control_name))
    return _open_files(control, lambda name: archive.open(posixpath.join(folder, name)), reading)


def plan_rqtl2(file: InputFile, demanded: bool, reading: Reading) -> Plan | None:
    """None if the file is neither a control file nor a zip, unless the user has `demanded` it."""
    if _is_archive(file):
        bundle = _open_zipped_bundle(file, reading)
    elif demanded or is_control_file(file):
        bundle = _open_bundle(file, reading)
    else:
        return None
    traits = (lambda: bundle.traits(reading)) if bundle.has_traits else None
    return Plan("rqtl2", bundle.convert, traits)
