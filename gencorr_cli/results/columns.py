"""The columns of the result tables, in order. docs/output.md says what each means."""

from collections.abc import Mapping, Sequence
from enum import StrEnum

import numpy as np
import polars as pl

from gencorr_cli.errors import InputError
from gencorr_cli.messages import mention

VARIANT = ("RANK", "ID", "CHROM", "POS", "A1", "A2", "A1_FREQ", "N")
MEMBER = ("CHROM", "POS", "A1")
RANKING = ("SCORE", "SIGNAL", "P", "LOG10P")
EVIDENCE = ("DISTANCE", "MIN_CELL", "MAX_SHARE", "P_ROBUST", "FLAGS")
# Only some options add these, always at the end.
OPTIONAL = ("STAGE", "P_FWER", "CLUMP_SIZE", "CLUMP_IDS", "P_OMNIBUS", "P_AS_GIVEN", "P_GIVEN")


class Flag(StrEnum):
    """A word of the FLAGS column: a reason why a tuple may be an artefact."""

    LINKED = "linked"
    CLOSE = "close"
    SPARSE_CELL = "sparse cell"
    ONE_SAMPLE = "one sample"
    HUB = "hub"
    HIDDEN_VARIANT = "hidden variant"
    SCALE = "scale"


NO_FLAGS, BETWEEN_FLAGS = "none", ";"


def screen_columns(traits: Sequence[str]) -> list[str]:
    return [*VARIANT, *RANKING, *(f"R_{trait}" for trait in traits)]


def tuple_columns(order: int, traits: Sequence[str]) -> list[str]:
    members = range(1, order + 1)
    return [
        "RANK",
        *(f"ID_{member}" for member in members),
        *(f"{name}_{member}" for member in members for name in MEMBER),
        *("LD_R2", "N", *RANKING),
        *(f"K_{trait}" for trait in traits),
        *EVIDENCE,
    ]


def clashing_traits(traits: Sequence[str]) -> list[str]:
    """Those whose P, with --effects, would take the name of another column."""
    return [trait for trait in traits if f"P_{trait}" in (*EVIDENCE, *OPTIONAL)]


def require_own_columns(traits: Sequence[str]) -> None:
    if taken := clashing_traits(traits):
        raise InputError(
            f"{mention('effects')} would name the P of trait {taken[0]} P_{taken[0]}, which is a "
            "column of gencorr's own.",
            "Rename the trait.",
        )


def assemble(
    names: Sequence[str], values: Mapping[str, object], last: Mapping[str, object]
) -> pl.DataFrame:
    """A table of these columns, any optional ones present, and `last`. NaN becomes missing."""
    chosen = {name: values[name] for name in (*names, *OPTIONAL) if name in values}
    columns = []
    for name, column in {**chosen, **last}.items():
        assert isinstance(column, np.ndarray | pl.Series | list)
        series = pl.Series(name, column)
        gaps = series.dtype.is_float() and series.is_nan().any()
        columns.append(series.fill_nan(None) if gaps else series)
    return pl.DataFrame(columns)
