"""Finds each genotyped sample's row in a table: by ID, by a frame's index, or by order."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Ints, Mask
from gencorr_cli.errors import InputError
from gencorr_cli.files import incomplete_file
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import (
    Samples,
    comparable_ids,
    find_rewrites,
    full_ids,
    match_rows,
    near_misses,
    report_rewrites,
    respelled,
    told_apart,
    unclear_rewrites,
)
from gencorr_cli.inputs.tables.frames import is_untouched
from gencorr_cli.inputs.tables.id_columns import (
    NO_IDS,
    IdColumns,
    chosen_column,
    column_label,
    counts_rows,
    whole_numbers,
)
from gencorr_cli.inputs.tables.table import Table, as_text
from gencorr_cli.messages import counted, listed, mention
from gencorr_cli.notices import Code

OR_REMOVE = f", or leave those samples out with {mention('remove')}"


@dataclass(frozen=True)
class Roster:
    """One side of a match: who is in the rows of a file or a frame."""

    label: str
    samples: Samples
    row_labels: Ints | None = None  # a pandas index of whole numbers that has no name
    lines: Ints | None = None  # where each row stands in a table
    line_word: str = "sample"

    @property
    def has_ids(self) -> bool:
        return self.samples.iid is not None

    def place(self, row: int) -> str:
        return f"{self.line_word} {row + 1 if self.lines is None else self.lines[row]}"

    def named_by_labels(self) -> "Roster":
        assert self.row_labels is not None
        names = [str(label) for label in self.row_labels.tolist()]
        return replace(self, samples=Samples(len(names), names))


@dataclass(frozen=True)
class Objection:
    """A fault in the IDs, which matters only if one of these genotyped samples is analysed."""

    samples: Mask
    error: InputError
    hides_values: bool  # their row is in doubt, so their values cannot say that they drop out


@dataclass(frozen=True)
class Match:
    rows: Ints  # each genotyped sample's row, or -1
    row_count: int
    objections: tuple[Objection, ...] = ()

    @property
    def used(self) -> Mask:
        """The table's rows that belong to a genotyped sample."""
        return np.isin(np.arange(self.row_count), self.rows)


def table_roster(table: Table, ids: IdColumns) -> Roster:
    id_columns = [index for index in (ids.iid, ids.fid) if index is not None]
    columns = table.select(id_columns if ids.iid is not None else [0])
    count = len(columns.lines)
    if not count:
        raise incomplete_file(table.label, "has no rows")
    names = [as_text(column).to_list() for column in columns.series]
    samples = Samples(count) if ids.iid is None else Samples(count, names[0], *names[1:2])
    if ids.iid is not None and table.names[ids.iid + 1 : ids.iid + 2] == ["SID"]:
        samples = replace(samples, sid=as_text(table.select([ids.iid + 1]).series[0]).to_list())
    return Roster(table.label, samples, table.row_labels, columns.lines, table.line_word)


def _spoken(keys: Sequence[str]) -> str:
    """A few IDs as a reader knows them: once, where FID and IID are the same."""
    return listed((" ".join(dict.fromkeys(key.split("\t"))) or '""' for key in keys), 3)


def _repeats(side: Roster, keys: list[str], ours: list[str], hides_values: bool) -> list[Objection]:
    """`keys` are those of `side`, and `ours` those of the genotyped samples."""
    if len(set(keys)) == len(keys):
        return []
    places: dict[str, list[int]] = {key: [] for key, n in Counter(keys).items() if n > 1 and key}
    for row, key in enumerate(keys):
        if key in places:
            places[key].append(row)
    affected = np.array([key in places for key in ours])
    if not affected.any():
        return []
    first = ours[int(affected.argmax())]
    error = InputError(
        f"{side.label}: sample ID {first.replace(chr(9), ' ')} is repeated, at "
        f"{listed(map(side.place, places[first]))}.",
        f"Give each sample one row and an ID of its own{OR_REMOVE}. Average replicates, or give "
        "each condition a column. Where families share IDs, both files need FID and IID columns, "
        "and where a person has several samples, SID.",
    )
    return [Objection(affected, error, hides_values)]


def repeated_samples(genotyped: Roster) -> list[Objection]:
    if not genotyped.has_ids:
        return []
    keys = full_ids(told_apart(genotyped.samples))
    return _repeats(genotyped, keys, keys, hides_values=False)


def _lost_ids(ours: Samples, theirs: Samples, label: str, rows: Ints) -> list[Objection]:
    if (rows >= 0).all():
        return []
    unclear = find_rewrites(ours.iid or (), theirs.iid or ()).unclear
    suspects = {name for meant in unclear.values() for name in meant}
    affected = np.array([name in suspects for name in ours.iid or ()]) & (rows < 0)
    if not affected.any():
        return []
    return [Objection(affected, unclear_rewrites(label, unclear, OR_REMOVE), hides_values=True)]


def _no_overlap(ours: Roster, theirs: Roster, where: str) -> InputError:
    return InputError(
        f"{ours.label} and {theirs.label} have no samples in common: the first has "
        f"{listed(ours.samples.iid or [], 3)}, and {where} of the second has "
        f"{listed(theirs.samples.iid or [], 3)}.",
        f"Spell the IDs alike, or name the ID column with {mention('id_column')}. If features are "
        f"in rows, add {mention('transposed')}; if neither file has IDs, "
        f"{mention('id_column', 'none')} matches by order.",
    )


def _record_strangers(
    label: str, our_keys: list[str], their_keys: list[str], match: Match, reading: Reading
) -> None:
    genotyped = set(our_keys)
    if strangers := [key for key in their_keys if key not in genotyped]:
        rows = counted(len(strangers), "row")
        reading.decided(label, f"left out {rows} without genotypes ({_spoken(strangers)})")
    if absent := [our_keys[at] for at in np.flatnonzero(match.rows < 0).tolist()]:
        samples = counted(len(absent), "genotyped sample")
        reading.decided(label, f"no row for {samples} ({_spoken(absent)})")


def _by_id(ours: Roster, theirs: Roster, where: str, reading: Reading) -> Match:
    """`where` says which part of their table has the IDs."""
    samples, restored = respelled(theirs.samples, ours.samples)
    report_rewrites(theirs.label, restored, reading.notify)
    our_keys, their_keys, how = comparable_ids(ours.samples, samples)
    rows = match_rows(our_keys, their_keys)
    if (rows < 0).any() and (near := near_misses(our_keys, their_keys)):
        reading.notify(
            Code.NOT_MATCHED,
            f"{theirs.label}: {counted(len(near), 'ID')} did not match {ours.label} only "
            f"because of case, zeros or punctuation: {listed(near, 3)}.",
        )
    objections = _lost_ids(ours.samples, samples, theirs.label, rows)
    if (rows < 0).all():
        raise objections[0].error if objections else _no_overlap(ours, theirs, where)
    objections += _repeats(ours, our_keys, our_keys, hides_values=False)
    objections += _repeats(theirs, their_keys, our_keys, hides_values=True)
    if how:
        reading.notify(Code.MATCHED_LOOSELY, f"{theirs.label} was matched to {ours.label} {how}.")
    match = Match(rows, samples.count, tuple(objections))
    reading.decided(theirs.label, f"samples matched by {where}")
    _record_strangers(theirs.label, our_keys, their_keys, match, reading)
    return match


def _is_shuffled(labels: Ints | None) -> bool:
    return labels is not None and bool((np.diff(labels) < 0).any())


def _shuffled_index(shuffled: Roster, other: Roster) -> InputError:
    labels = listed(shuffled.named_by_labels().samples.iid or (), 3)
    return InputError(
        f"The index of {shuffled.label} is not the default one ({labels}), "
        f"and nothing in {other.label} says which of its samples those are.",
        "If the rows were moved, put them back with sort_index(). If they are in the right order, "
        'say so with reset_index(drop=True). If the index holds IDs, use rename_axis("IID").',
    )


def _by_order(ours: Roster, theirs: Roster, reading: Reading) -> Match:
    count = theirs.samples.count
    without = ours.label if theirs.has_ids else theirs.label
    if count != ours.samples.count:
        raise InputError(
            f"{without} has no sample IDs, and order cannot match {count} rows of "
            f"{theirs.label} to {ours.samples.count} samples of {ours.label}.",
            f"Give both files an ID column, or add {mention('transposed')} if features are in "
            "rows.",
        )
    ignored = reading.options.id_column == NO_IDS
    why = (
        f"{mention('id_column', 'none')} ignores any IDs"
        if ignored
        else f"{without} has no sample IDs"
    )
    reading.notify(
        Code.MATCHED_BY_ORDER, f"{why}, so {theirs.label} was matched to {ours.label} by order."
    )
    reading.decided(theirs.label, "samples matched by order")
    return Match(np.arange(count), count)


def _labels_among_ids(labelled: Roster, other: Roster) -> int:
    """How many of a frame's labels are IDs on the other side."""
    if labelled.has_ids or labelled.row_labels is None or is_untouched(labelled.row_labels):
        return 0
    return len(set(map(str, labelled.row_labels.tolist())).intersection(other.samples.iid or ()))


def _may_be_positions(labels: Ints, other: Roster) -> bool:
    """Whether labels that meet the other side's IDs could be its row numbers, and mean others."""
    names = other.samples.iid or []
    is_default_moved = is_untouched(np.sort(labels)) and "0" not in names
    if labels.min() < 0 or labels.max() >= len(names):
        return is_default_moved
    return any(names[label] != str(label) for label in labels.tolist())


def _by_labels(ours: Roster, theirs: Roster, reading: Reading) -> Match | None:
    """The match that a pandas index gives, if there is one. One side at least has no IDs."""
    shared = 0
    if ours.row_labels is not None and theirs.row_labels is not None:
        if np.array_equal(ours.row_labels, theirs.row_labels):
            reading.decided(theirs.label, "samples matched by the index")
            return Match(np.arange(ours.samples.count), ours.samples.count)
        shared = len(np.intersect1d(ours.row_labels, theirs.row_labels))
    for labelled, other in ((theirs, ours), (ours, theirs)):
        if labelled.row_labels is None or _labels_among_ids(labelled, other) <= shared:
            continue
        if _may_be_positions(labelled.row_labels, other):
            raise _shuffled_index(labelled, other)
        if labelled is theirs:
            return _by_id(ours, theirs.named_by_labels(), "the index", reading)
        return _by_id(ours.named_by_labels(), theirs, "the ID column", reading)
    if ours.row_labels is not None and theirs.row_labels is not None:
        return _by_id(ours.named_by_labels(), theirs.named_by_labels(), "the index", reading)
    for labelled, other in ((theirs, ours), (ours, theirs)):
        if _is_shuffled(labelled.row_labels) and not labelled.has_ids:
            raise _shuffled_index(labelled, other)
    return None


def _doubt_about(ids: IdColumns, ours: Roster, theirs: Roster, in_memory: bool) -> str | None:
    """Why the numbers that were taken for IDs may be something else, if they may."""
    names, genotyped = theirs.samples.iid or [], set(ours.samples.iid or ())
    if ids.iid in ids.row_numbers:
        numbers = whole_numbers(names)
        if not ours.has_ids:
            return "row numbers, in no order" if numbers and numbers != sorted(numbers) else None
        if numbers and counts_rows(numbers) and genotyped != set(names):
            return "row numbers" if genotyped.intersection(names) else None
    if ids.unmarked and ours.has_ids:
        shared = len(genotyped.intersection(names))
        rewritten = len(find_rewrites(genotyped, names).proved)
        if shared and 2 * (shared + rewritten) <= min(len(set(names)), len(genotyped)):
            return "data, since few of them are IDs in the genotypes"
        # Any small number is the ID of a numbered sample.
        numbered = whole_numbers(ours.samples.iid or ())
        could_go_by_order = in_memory and len(names) == len(genotyped) > shared + rewritten
        if could_go_by_order and numbered and counts_rows(sorted(numbered)):
            return "data, since some of them are no IDs in the genotypes"
    return None


def match_samples(
    ours: Roster, theirs: Roster, table: Table, ids: IdColumns, reading: Reading
) -> Match:
    """`theirs` is the roster of `table`, and `ours` that of the genotypes."""
    if reading.options.id_column == NO_IDS and not theirs.has_ids:
        return _by_order(ours, theirs, reading)
    if ids.iid is not None and chosen_column(table, reading.options.id_column) is None:
        column = column_label(table, ids.iid)
        is_reset_index = table.in_memory and ids.iid in ids.row_numbers
        if is_reset_index and set(theirs.samples.iid or ()) != set(ours.samples.iid or ()):
            theirs = replace(theirs, samples=Samples(theirs.samples.count))
        elif doubt := _doubt_about(ids, ours, theirs, table.in_memory):
            raise InputError(
                f"{table.label}: the whole numbers in column {column} may be sample IDs, or "
                f"{doubt}.",
                f"Settle it with {mention('id_column', column)}, or with "
                f"{mention('id_column', 'none')} if the rows are in the genotypes' order.",
            )
    if ids.iid is not None and theirs.has_ids and ours.has_ids:
        columns = [column_label(table, at) for at in (ids.fid, ids.iid) if at is not None]
        where = f"column{'s' * (len(columns) - 1)} {' and '.join(columns)}"
        return _by_id(ours, theirs, where, reading)
    return _by_labels(ours, theirs, reading) or _by_order(ours, theirs, reading)
