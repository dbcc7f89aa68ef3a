"""Opens a file as the kind of table that its content shows it to be.

That may be another program's table of samples: PLINK's .fam or .psam, Oxford's .sample,
TASSEL's traits, or smartpca's components.
"""

from gencorr_cli import limits
from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile, incomplete_file
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import FEMALE, MALE, UNKNOWN_SEX, Samples
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.tables.frames import ParquetTable, is_parquet
from gencorr_cli.inputs.tables.layout import SPACES, Layout, is_text
from gencorr_cli.inputs.tables.table import COVARIATE, GROUPS, Table, require_fields
from gencorr_cli.inputs.tables.text_table import TextTable
from gencorr_cli.inputs.tables.workbook import SheetTable, is_workbook

# PLINK's.
FAM_COLUMNS = ("FID", "IID", "PAT", "MAT", "SEX")
FAM_SUFFIXES = (".fam", ".psam", ".tfam")
NO_PARENT = "0"
SEX_CODES = {"0", "1", "2", "-9", "NA"}
SEXES = {"1": MALE, "M": MALE, "MALE": MALE, "2": FEMALE, "F": FEMALE, "FEMALE": FEMALE}

# Oxford's.
HEADER_LINES = 2
ID_TYPE = "0"
GROUPS_TYPE = "D"
COVARIATE_TYPE = "C"
TRAIT_TYPES = {"B", "P"}
DATA_TYPES = {GROUPS_TYPE, COVARIATE_TYPE, *TRAIT_TYPES}

SMARTPCA_TAG = "#eigvals"

# TASSEL's.
TYPED_TAG = "<phenotype>"
SIMPLE_TAG = "<trait>"
SIMPLE_MISSING = ("-99", "-999")
TASSEL_ID_TYPE = "taxa"
ROLES = {"covariate": COVARIATE, "factor": GROUPS}
TYPES = (TASSEL_ID_TYPE, "data", *ROLES)
NAMES_ROW = 2  # below the tag and the types


def open_fam(file: InputFile, reading: Reading) -> Table:
    """A .fam, or a .psam, with PLINK 2's column names."""
    table = TextTable(file, reading, fixed=True)
    if not table.has_header:
        require_fields(table, len(FAM_COLUMNS), "FID IID PAT MAT SEX and the traits")
        trait_count = len(table.names) - len(FAM_COLUMNS)
        traits = [f"PHENO{number + 1}" for number in range(trait_count)]
        table.names = [*FAM_COLUMNS, *traits]
        table.minus_nine = "fam"
    table.is_pedigree = True
    table.format_name = "PLINK's .psam" if table.has_header else "PLINK's .fam"
    return table


def read_samples(table: Table) -> Samples:
    """The samples of a table with an IID column, and perhaps FID, SID and SEX."""
    places = {"IID": table.expand(["IID"], "column")[0]}
    places |= {name: at for name in ("FID", "SID", "SEX") if (at := table.find(name)) is not None}
    series = table.select(list(places.values())).series
    count = len(series[0])
    limits.check(table.label, count, limits.SAMPLES, "samples")
    columns = dict(zip(places, series, strict=True))
    fid = columns["FID"].to_list() if "FID" in columns else None
    sex = None
    if "SEX" in columns:
        sex = columns["SEX"].str.to_uppercase().replace_strict(SEXES, default=UNKNOWN_SEX).to_list()
    sid = columns["SID"].to_list() if "SID" in columns else None
    return Samples(count, columns["IID"].to_list(), fid, sex, sid)


def _holds_a_pedigree(table: Table) -> bool:
    """Whether the third to fifth columns can only be fathers, mothers and sexes."""
    _, samples, fathers, mothers, sexes, *_ = map(set, zip(*table.head, strict=True))
    parents = fathers | mothers
    are_ids = all(each == NO_PARENT or each in samples or is_text(each) for each in parents)
    return are_ids and fathers & mothers == {NO_PARENT} and sexes <= SEX_CODES


def _is_fam(table: Table, file: InputFile) -> bool:
    """Whether text that was opened as an ordinary table is a .fam or a .psam."""
    if not table.delimiter.isspace():
        return False
    named_so = file.label.lower().removesuffix(".gz").endswith(FAM_SUFFIXES)
    if table.has_header:
        return named_so and table.names[0] in ("#FID", "#IID")
    if len(table.names) < len(FAM_COLUMNS):
        return False
    return named_so or _holds_a_pedigree(table)


class SampleFile(TextTable):
    """An Oxford .sample file: names, then a line of column types, then the samples."""

    bookkeeping = ("MISSING",)

    def __init__(self, file: InputFile, reading: Reading) -> None:
        super().__init__(file, reading, fixed=True)
        if len(self.head) < HEADER_LINES or self.head[1][0] != ID_TYPE:
            raise InputError(
                f"{file.label}, line 2: expected column types, starting with 0.",
                "Give the .sample file that was written with the BGEN file.",
            )
        names, types = self.head[:HEADER_LINES]
        two_ids = len(names) > 1 and types[1] == ID_TYPE and names[1].lower() != "missing"
        id_names = ["FID", "IID"] if two_ids else ["IID"]
        self.names = id_names + names[len(id_names) :]
        self.head = self.head[HEADER_LINES:]
        self.has_header = True
        self.minus_nine = "plink"
        roles = {GROUPS_TYPE: GROUPS}
        # A file that has only one of the two kinds may use it for any number.
        if COVARIATE_TYPE in types and not TRAIT_TYPES.isdisjoint(types):
            roles[COVARIATE_TYPE] = COVARIATE
            self.no_covariates = {
                at: f"a trait, of type {kind}"
                for at, kind in enumerate(types)
                if kind in TRAIT_TYPES
            }
        self.roles = {at: roles[kind] for at, kind in enumerate(types) if kind in roles}
        self.format_name = "an Oxford .sample file"
        types_line, _ = self._read_head()[1]
        self._first_line = types_line + 1


def _is_sample_file(table: Table) -> bool:
    """Whether text that was opened as an ordinary table starts as a .sample file does."""
    if not (table.delimiter.isspace() and table.head):
        return False
    types = table.head[0]
    if table.names[:2] == ["ID_1", "ID_2"]:
        return types[:2] == [ID_TYPE, ID_TYPE]
    others = set(types) - {ID_TYPE}
    is_typed = types[0] == ID_TYPE and bool(others) and others <= DATA_TYPES
    return is_typed and table.has_header and table.names[0].upper() in ("ID", "ID_1")


class _TypedTraits(TextTable):
    """A `<Phenotype>` line, a row of types, the names, and then the samples."""

    def __init__(self, file: InputFile, reading: Reading) -> None:
        super().__init__(file, reading, fixed=True)
        lines = self._read_head()
        if len(lines) <= NAMES_ROW:
            raise incomplete_file(self.label, "is empty")
        (types_line, types_text), (_, names_text) = lines[1 : NAMES_ROW + 1]
        self.delimiter = "\t" if "\t" in names_text else SPACES
        self._quotes = True
        rows = self._first_rows(lines[-1][0])
        types = types_text.lower().replace('"', "").split()
        names = rows[NAMES_ROW][1]
        named = [name for name in names if name]
        if (
            not set(types) <= set(TYPES)
            or types.count(TASSEL_ID_TYPE) != 1
            or len(types) != len(named)
        ):
            raise InputError(
                f"{self.place(types_line)}: expected a type for each of {len(named)} columns.",
                "Give taxa for the IDs, and data, covariate or factor for each other column.",
            )
        self._adopt(rows[NAMES_ROW:], Layout(0, True, len(types)), reading)
        self.rename(types.index(TASSEL_ID_TYPE), "IID")
        self.roles = {at: ROLES[kind] for at, kind in enumerate(types) if kind in ROLES}
        if self.roles:
            self.no_covariates = {at: "a trait" for at, kind in enumerate(types) if kind == "data"}
        self.minus_nine = "number"
        self.format_name = "TASSEL's traits, with a row of types"


def open_table(file: InputFile, reading: Reading) -> Table:
    """Open Parquet, a workbook, a .sample file or delimited text, whatever the file's name."""
    if is_parquet(file):
        return ParquetTable(file)
    if is_workbook(file):
        return SheetTable(file, reading)
    table = TextTable(file, reading)
    if _is_sample_file(table):
        return SampleFile(file, reading)
    return table


def open_sample_table(file: InputFile, reading: Reading) -> Table:
    """As `open_table`, for traits or covariates, which PLINK and TASSEL have formats for."""
    if is_parquet(file) or is_workbook(file):
        return open_table(file, reading)
    _, first_line = next(text.lines(file, reading.notify), (0, ""))
    if first_line.strip().strip('"').lower() == TYPED_TAG:
        return _TypedTraits(file, reading)
    table = open_table(file, reading)
    if first_line.lstrip().startswith(SMARTPCA_TAG):
        table.format_name = "smartpca's components"
        if table.head and any(is_text(row[-1]) or row[-1].isdecimal() for row in table.head):
            table.no_covariates = {len(table.names) - 1: "smartpca's label of each sample"}
        return table
    if _is_fam(table, file):
        return open_fam(file, reading)
    if table.names[0].lower() == SIMPLE_TAG:
        table.own_missing = SIMPLE_MISSING
        table.format_name = "TASSEL's traits, in which -99 and -999 are missing"
    return table
