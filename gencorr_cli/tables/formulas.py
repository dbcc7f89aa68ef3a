"""Names that a spreadsheet would run as formulas: an apostrophe protects them in a saved table."""

import re

import polars as pl

# Apostrophes in front count too, so that the protection can always be undone.
_MAY_RUN = r"'*\s*[=+\-@]"
# A sign before one word or number, or among alleles as in -/A, calculates nothing.
_HARMLESS = r"^[+\-]+([\w.]*|[\d.]+[eE][+\-]\d+|/[\w+\-/]*)$"
_PROTECTED = re.compile(f"^'(?={_MAY_RUN})")


def protected(names: pl.Series) -> pl.Series:
    may_run = names.str.contains(f"^{_MAY_RUN}")
    if not may_run.any():
        return names
    stays = ~may_run | names.str.contains(_HARMLESS)
    return names.zip_with(stays.fill_null(True), "'" + names).alias(names.name)


def unprotected(name: str) -> str:
    return _PROTECTED.sub("", name) if name.startswith("'") else name
