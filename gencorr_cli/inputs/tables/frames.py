"""Tables whose columns have types: data frames, arrays and Parquet files."""

from typing import Any

import numpy as np
import polars as pl

from gencorr_cli import limits
from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile, library_errors
from gencorr_cli.inputs.tables.layout import SAMPLE_ID
from gencorr_cli.inputs.tables.table import FrameTable, Table
from gencorr_cli.inputs.tables.text import PARQUET_MAGIC

# Values of NumPy's `dtype.kind`.
INTEGER_KINDS = "iu"
NUMBER_KINDS = "fiub"
OBJECT_KIND = "O"


def _is_pandas(data: object) -> bool:
    return hasattr(data, "iloc")


def is_frame(data: object) -> bool:
    """Whether this is a frame or series, of polars or pandas."""
    return isinstance(data, pl.DataFrame | pl.LazyFrame | pl.Series) or _is_pandas(data)


def _pandas_column(name: object, column: Any) -> pl.Series:
    kind = getattr(column.dtype, "kind", OBJECT_KIND)
    if kind in INTEGER_KINDS and not column.isna().any():
        return pl.Series(str(name), column.to_numpy(np.int64))
    if kind in NUMBER_KINDS:
        values = column.astype("Float64").to_numpy(np.float64, na_value=np.nan)
        return pl.Series(str(name), values)
    absent = np.asarray(column.isna())
    cells = [None if gap else str(cell) for cell, gap in zip(column, absent, strict=True)]
    return pl.Series(str(name), cells, dtype=pl.String)


def row_labels(data: Any) -> Ints | None:
    """A pandas index of whole numbers without a name, which may be IDs or only row numbers."""
    if not _is_pandas(data) or data.index.nlevels > 1 or data.index.name is not None:
        return None
    if getattr(data.index.dtype, "kind", OBJECT_KIND) not in INTEGER_KINDS:
        return None
    return np.asarray(data.index, np.int64)


def is_untouched(labels: Ints) -> bool:
    """Whether an index is the one that pandas gives by default."""
    return np.array_equal(labels, np.arange(len(labels)))


def _may_be_ids(column: pl.Series) -> bool:
    is_distinct_text = column.dtype == pl.String and column.n_unique() == len(column)
    return is_distinct_text or bool(SAMPLE_ID.fullmatch(column.name))


def _index_columns(frame: Any, columns: list[pl.Series], labels_as_ids: bool) -> list[pl.Series]:
    """The IDs in a pandas index, unless it is the row numbers or a column has the IDs."""
    index = frame.index
    if index.nlevels > 1:
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        return [_pandas_column(level.name, level.to_series()) for level in levels]
    if any(column.name.lower() in ("id", "iid") for column in columns):
        return []
    labels = row_labels(frame)
    if labels is not None and (
        not labels_as_ids or is_untouched(labels) or any(map(_may_be_ids, columns))
    ):
        return []
    return [_pandas_column("IID", index.to_series())]


def _from_pandas(data: Any, label: str, labels_as_ids: bool) -> pl.DataFrame:
    """Convert column by column, since polars' own conversion needs pyarrow."""
    frame = data.to_frame() if data.ndim == 1 else data
    own_columns = [_pandas_column(name, column) for name, column in frame.items()]
    columns = _index_columns(frame, own_columns, labels_as_ids) + own_columns
    if len({column.name for column in columns}) < len(columns):
        raise InputError(f"{label} has columns of the same name.", "Give them different names.")
    return pl.DataFrame(columns)


def as_matrix(data: Any, label: str) -> Any:
    """`data` as numbers in two dimensions. A lazy or mapped array is not loaded."""
    is_array = hasattr(data, "shape") and hasattr(data, "dtype")
    array = data if is_array else np.asarray(data)
    if len(array.shape) == 1:
        array = array[:, None]
    if len(array.shape) != 2 or array.dtype.kind not in NUMBER_KINDS or 0 in array.shape:
        raise InputError(
            f"{label} has shape {array.shape} and type {array.dtype}.",
            "Give a path, a data frame, or numbers with a row per sample.",
        )
    return array


def as_floats(block: Any) -> Floats:
    """A copy of any array in memory, with NaN where it was masked."""
    if np.ma.isMaskedArray(block):
        return np.asarray(np.ma.filled(block.astype(np.float64), np.nan))
    return np.array(block, np.float64)


def memory_table(data: Any, label: str, prefix: str, labels_as_ids: bool = True) -> Table:
    """A frame, a dict of columns or an array as a table.

    An array's columns are named `prefix`1, `prefix`2 and so on, and it has no IDs. With
    `labels_as_ids`, a frame's `row_labels` become its IDs if it has no others.
    """
    labels = row_labels(data)
    if isinstance(data, pl.Series):
        data = data.to_frame()
    if isinstance(data, dict):
        data = pl.DataFrame(data)
    plain_array = not is_frame(data)
    if plain_array:
        values = as_floats(as_matrix(data, label))
        data = pl.DataFrame({f"{prefix}{at + 1}": column for at, column in enumerate(values.T)})
    elif _is_pandas(data):
        data = _from_pandas(data, label, labels_as_ids)
    table = FrameTable(label, data.lazy())
    table.minus_nine = "number"
    table.may_have_ids = not plain_array
    table.in_memory = True
    table.row_labels = labels
    table.format_name = "an array" if plain_array else "a data frame"
    return table


def is_parquet(file: InputFile) -> bool:
    return file.start(len(PARQUET_MAGIC)) == PARQUET_MAGIC


class ParquetTable(FrameTable):
    """Columns are read only when they are asked for, so any read may find damage."""

    def __init__(self, file: InputFile) -> None:
        self._file = file
        with library_errors(file, "Parquet"):
            super().__init__(file.label, pl.scan_parquet(file.path, glob=False))
            limits.check(file.label, len(self.names), limits.COLUMNS, "columns")
            limits.check(file.label, self.height, limits.VARIANTS, "rows")

    def _collect(self, frame: pl.LazyFrame) -> pl.DataFrame:
        with library_errors(self._file, "Parquet"):
            return frame.collect()
