"""The columns of the elastic net: variants and their products, and the lists that name them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.cohort.cohort import Cohort, Group
from gencorr_cli.cohort.feature_filter import USABLE, count_dropped
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.scanner import scan_here
from gencorr_cli.execution.threads import Threads
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.tables.frames import memory_table
from gencorr_cli.inputs.tables.id_lists import (
    is_text_file,
    is_text_list,
    numbered_rows,
    original_name,
)
from gencorr_cli.inputs.tables.layout import VARIANT_ID
from gencorr_cli.inputs.tables.table import Table, as_text
from gencorr_cli.inputs.tables.table_file import open_table
from gencorr_cli.kernels.features import features_from_values
from gencorr_cli.messages import counted, listed, mention
from gencorr_cli.notices import Code
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.search.variant_job import MEAN, STATUS, VariantJob

Term = tuple[int, ...]  # its variants' places in the input, ascending
# Standardized columns that agree to one part in this many are copies.
BETWEEN_MARKERS = re.compile(r"c\w+\.loc[\d.]+")
COPY_RESOLUTION = 1e7

MEMBER = re.compile(r"ID_\d", re.IGNORECASE)
TITLE_ROWS = 5
# Each row's place in its file, and its variants' names.
NamedRows = list[tuple[str, Sequence[str]]]


@dataclass(frozen=True)
class Terms:
    """Distinct terms, each with the later ones that are copies (+1) or mirror images (-1) of it."""

    terms: list[Term]
    copies: list[list[tuple[Term, float]]]
    centres: dict[int, float]  # each usable variant's mean in the analysed samples
    dropped: dict[str, int]  # the variants that the filters dropped, by reason

    def matrix(self, group: Group) -> Floats:
        """Samples x terms. A variant keeps its own coding; a product is of centred variants."""
        columns = np.empty((len(self.terms), len(group.traits)))
        for column, term in zip(columns, self.terms, strict=True):
            column[:] = _term_values(term, self.centres, group)
        return columns.T


def _term_values(term: Term, centres: dict[int, float], group: Group) -> Floats:
    means = np.array([centres[variant] for variant in term])[:, None]
    values = group.reader.values(np.array(term))
    values = np.where(np.isnan(values), means, values)
    return np.asarray(values[0] if len(term) == 1 else (values - means).prod(axis=0))


def _signature(values: Floats) -> tuple[int, float] | None:
    """A key that copies and mirror images share, and the sign; None for a constant."""
    scaled = features_from_values(values[None].copy())
    rounded = np.rint(scaled.values[0] * COPY_RESOLUTION).astype(np.int64)
    if not rounded.any():
        return None
    first_sign = np.sign(rounded[(rounded != 0).argmax()])
    return hash((rounded * first_sign).tobytes()), scaled.moments.sign[0] * first_sign


def distinct_terms(
    wanted: list[Term], cohort: Cohort, tester: Tester, threads: Threads, log: RunLog
) -> Terms:
    """A variant that the filters drop takes with it every term that holds it."""
    variants = np.array(sorted({variant for term in wanted for variant in term}), np.int64)
    job = VariantJob(tester.filter, variants, filter=cohort.filter, details=True)
    values = scan_here(job, "Reading", threads, log).values
    status = values[:, STATUS].astype(np.int64)
    usable = status == USABLE
    coding = cohort.reader.coding
    means = coding.offset + coding.scale * values[usable, MEAN]
    centres = dict(zip(variants[usable].tolist(), means.tolist(), strict=True))

    alike: dict[int, list[tuple[Term, float]]] = {}
    for term in wanted:
        if centres.keys() >= set(term):
            signature = _signature(_term_values(term, centres, cohort.analysed))
            if signature:
                key, sign = signature
                alike.setdefault(key, []).append((term, sign))
    if lost := len(wanted) - sum(map(len, alike.values())):
        log.notify(
            Code.FEATURES_NOT_FITTED,
            f"Left {counted(lost, 'feature')} out of the fit: constant, filtered, or explained by "
            "the covariates.",
        )
    if not alike:
        raise InputError(
            "There is no usable feature to fit.", f"Give tables with rows in {mention('features')}."
        )
    terms, copies = [], []
    for (first, first_sign), *later in alike.values():
        terms.append(first)
        copies.append([(term, sign * first_sign) for term, sign in later])
    return Terms(terms, copies, centres, count_dropped(status))


def _table_rows(table: Table) -> NamedRows:
    members = [at for at, name in enumerate(table.names) if MEMBER.fullmatch(name)]
    if len(members) < 2:  # half a pair is no feature
        members = [at for at, name in enumerate(table.names) if VARIANT_ID.fullmatch(name)][:1]
    if not members:
        raise InputError(
            f"{table.label} has no ID column, nor ID_1 and ID_2; it has {listed(table.names)}.",
            "Give a table from gencorr screen or gencorr interact, or one variant ID a line.",
        )
    found = table.select(members)
    rows = zip(*map(as_text, found.series), strict=True)
    return [(table.place(line), row) for line, row in zip(found.lines, rows, strict=True)]


def _named_rows(given: object, known: dict[str, int], reading: Reading) -> NamedRows:
    if not isinstance(given, str):
        return _table_rows(memory_table(getattr(given, "table", given), "the feature table", "V"))
    file = reading.open(given)
    if is_text_list(file):
        lines = numbered_rows(file, reading, known)
        rows = list(islice(lines, TITLE_ROWS))
        titles = [cell for _, row in rows for cell in row if cell not in known]
        if not any(VARIANT_ID.fullmatch(x) or MEMBER.fullmatch(x) for x in titles):
            rows += lines
            # R heads a lone column with x.
            rows = rows[1:] if rows and rows[0][1] == ["x"] and "x" not in known else rows
            return [
                (f"{file.label}, line {number}", list(filter(None, row))) for number, row in rows
            ]
    return _table_rows(open_table(file, reading))


def read_terms(
    features: Sequence[object], top: int | None, cohort: Cohort, reading: Reading
) -> list[Term]:
    """The first `top` rows of each of `features`, without repeats or filtered variants."""
    known = {name: index for index, name in enumerate(cohort.variants["ID"])}
    terms = []
    for given in features:
        from_text = is_text_file(given, reading)
        for place, names in _named_rows(given, known, reading)[:top]:
            originals = [original_name(name, known, from_text) for name in names]
            if absent := [name for name in originals if name not in known]:
                remedy = (
                    f"Give the genotypes, and any {mention('map')}, that this table was made from."
                )
                if BETWEEN_MARKERS.fullmatch(absent[0]):
                    remedy = f"Only markers can be fitted. Scan without {mention('step_cm')}."
                raise InputError(f"{place}: {cohort.label} has no variant {absent[0]}.", remedy)
            terms.append(tuple(sorted(known[name] for name in originals)))
    usable = [term for term in dict.fromkeys(terms) if cohort.candidates.kept[list(term)].all()]
    if removed := len(set(terms)) - len(usable):
        reading.notify(
            Code.FEATURES_NOT_FITTED,
            f"The filters removed {counted(removed, 'feature')} of {mention('features')}.",
        )
    return usable
