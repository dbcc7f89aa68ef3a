"""What a reader of genotypes is told before it starts, and what it says that it will do."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from gencorr_cli.formats.in_parts import MatrixInFile
from gencorr_cli.formats.store import Stored
from gencorr_cli.formats.store_writer import StoreWriter
from gencorr_cli.tables.reading import Reading
from gencorr_cli.tables.table import Table

Convert = Callable[[Reading, StoreWriter], None]
OwnTable = Callable[[], Table] | None  # opens the file's own traits and covariates


@dataclass(frozen=True)
class TableUse:
    """What the rest of the analysis tells a feature table's reader."""

    reserved: Callable[[Table], Collection[int]]  # the columns that are traits or covariates
    known_ids: Callable[[], Collection[str]]  # what the phenotypes may call the samples


@dataclass(frozen=True)
class Plan:
    """How to copy a file into a store."""

    kind: str  # the format, as --format spells it
    convert: Convert
    own_table: OwnTable = None
    features_in_rows: bool = True
    # For features that `convert` did not copy.
    in_place: Callable[[Stored], MatrixInFile] | None = None
