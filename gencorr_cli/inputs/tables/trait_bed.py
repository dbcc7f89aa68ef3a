"""Molecular traits as tensorQTL, FastQTL and QTLtools keep them: a row each, with its place.

The columns are the chromosome, the start (from 0), the end and the trait's name; for QTLtools also
its group and its strand; and then the samples.
"""

from collections.abc import Iterator, Sequence

from gencorr_cli.errors import InputError
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.tables.grid_table import FlippedTable
from gencorr_cli.inputs.tables.id_columns import has_fractions
from gencorr_cli.inputs.tables.layout import is_bed_header
from gencorr_cli.inputs.tables.table import Cells, Columns, Table

CHROMOSOME, START, END, NAME, GROUP, STRAND = range(6)
STRAND_NAMES = ("strand", "strd")
STRANDS = {"+", "-"}


def is_trait_bed(table: Table) -> bool:
    return table.has_header and len(table.names) > GROUP and is_bed_header(table.names)


def _has_strands(table: Table) -> bool:
    if len(table.names) <= STRAND:
        return False
    cells = {row[STRAND] for row in table.head}
    return table.names[STRAND].lower() in STRAND_NAMES or (bool(cells) and cells <= STRANDS)


class TraitBed(Table):
    """The file's names of traits, and its samples. `whole` also has the traits' places."""

    def __init__(self, whole: Table) -> None:
        if has_fractions(whole, NAME):
            raise InputError(
                f"{whole.label} starts as a BED file of traits, but its fourth column, "
                f"{whole.names[NAME]}, holds values.",
                "Put each trait's name there, before the samples.",
            )
        self.whole = whole
        first_sample = STRAND + 1 if _has_strands(whole) else NAME + 1
        self._columns = [NAME, *range(first_sample, len(whole.names))]
        self.label = whole.label
        self.delimiter = whole.delimiter
        self.in_memory = whole.in_memory
        self.minus_nine = whole.minus_nine
        self.names = [whole.names[at] for at in self._columns]
        self.head = [[row[at] for at in self._columns] for row in whole.head]

    def select(self, indices: Sequence[int]) -> Columns:
        return self.whole.select([self._columns[index] for index in indices])

    def batches(self) -> Iterator[Cells]:
        raise NotImplementedError("a trait BED is only read by column")

    def by_sample(self, reading: Reading) -> Table:
        """With a row for each sample, and a column for each trait."""
        table = FlippedTable(self, ids_at=0, known=(), reading=reading)
        table.format_name = "a BED file of traits, whose positions are not used"
        return table
