"""Arrays in memory as genotypes: NumPy's and the like, and pandas-plink's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.matrices.number_calls import NumberStore
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.source import Coding, variant_frame
from gencorr_cli.inputs.store import CHUNK_CELLS
from gencorr_cli.inputs.store_writer import StoreWriter
from gencorr_cli.inputs.tables.frames import as_floats, as_matrix
from gencorr_cli.inputs.tables.table import numbered_names
from gencorr_cli.kernels import calls as codec
from gencorr_cli.notices import Code
from gencorr_cli.options.parsing import number_or_nan

PLINK_COORDINATES = {"iid", "snp", "a0", "a1"}
CHUNKS_AT_ONCE = 2


@dataclass(frozen=True)
class ArrayMatrix:
    """A `Matrix` that is held in memory."""

    rows: Floats  # features x samples

    def read_values(self, indices: Ints) -> Floats:
        return np.ascontiguousarray(self.rows[indices], np.float64)

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        copies = (self.rows[indices] - coding.offset) / coding.scale
        return codec.pack_copies(copies)


def _lone_task_arguments(layer: Any) -> Any:
    """The arguments of a Dask layer's only task, which older versions keep as a tuple."""
    if len(layer) != 1:
        return ()
    task = next(iter(layer.values()), ())
    if hasattr(task, "args"):
        return task.args
    return task if isinstance(task, tuple) else ()


def _counted_allele(array: Any) -> str | None:
    """pandas-plink's only record of its `ref` is an argument of the tasks that read the file."""
    graph = getattr(array.data, "dask", None)
    for layer in getattr(graph, "layers", {}).values():
        for argument in _lone_task_arguments(layer):
            unwrapped = getattr(argument, "value", None)
            for candidate in (unwrapped, argument):
                if candidate is not None and type(candidate).__name__ == "Allele":
                    return str(candidate.name)
    return None


def _plink_labels(array: Any, reading: Reading) -> tuple[Samples, pl.DataFrame]:
    """The samples and variants in the coordinates of a pandas-plink array."""

    def text(name: str) -> list[str]:
        return [str(value) for value in array[name].values]

    counted = _counted_allele(array)
    if counted is None:
        reading.notify(
            Code.CALL_CODING,
            "The pandas-plink array is already computed, and no longer says which allele it "
            "counts. Its default, a1, was assumed; pass the array uncomputed to be sure.",
        )
    a1, a2 = ("a0", "a1") if counted == "a0" else ("a1", "a0")
    variants = variant_frame(
        text("snp"), CHROM=text("chrom"), POS=array["pos"].values, A1=text(a1), A2=text(a2)
    )
    return Samples(array.shape[0], text("iid"), text("fid")), variants


def is_plink_array(data: object) -> bool:
    return PLINK_COORDINATES.issubset(getattr(data, "coords", ()))


def convert_array(data: Any, label: str, reading: Reading, out: StoreWriter) -> None:
    """Copy an array into a store, in chunks, since it may be lazy or mapped."""
    if is_plink_array(data):
        data = data.transpose("sample", "variant")
        samples, variants = _plink_labels(data, reading)
        array = data.data
    else:
        array = as_matrix(data, label)
        if reading.options.transposed:
            array = array.T
        samples = Samples(array.shape[0])
        variants = variant_frame(numbered_names(array.shape[1]))
    store = NumberStore(label, reading, out)
    missing_codes = [number_or_nan(code) for code in reading.options.missing_calls or ()]
    step = max(1, CHUNKS_AT_ONCE * CHUNK_CELLS // samples.count)
    for start in range(0, variants.height, step):
        values = as_floats(array[:, start : start + step]).T
        if np.isinf(values).any():
            column, row = np.argwhere(np.isinf(values))[0]
            raise InputError(
                f"{label}: feature {start + column + 1} of sample {row + 1} is infinite.",
                "Correct it, or set it to NaN.",
            )
        for code in missing_codes:
            values[values == code] = np.nan
        store.add(values, ())
    store.finish(samples, variants)
