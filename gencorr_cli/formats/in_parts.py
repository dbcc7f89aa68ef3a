"""Lets a shard of a screen check only those parts of a file that it reads."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.execution.contents import Cover
from gencorr_cli.formats.source import Coding, Matrix
from gencorr_cli.tables.reading import Reading


class MatrixInFile(Matrix, Protocol):
    @property
    def path(self) -> Path: ...

    def extents(self, indices: Ints) -> Ints | None:
        """Rows of a first byte and the byte after the last; None if it could be any of the file."""


@dataclass(frozen=True)
class CoveredMatrix:
    """It does not pickle, and so is not for Dask."""

    matrix: MatrixInFile
    cover: Cover

    @property
    def path(self) -> Path:
        return self.matrix.path

    def read_values(self, indices: Ints) -> Floats:
        self.cover(self.matrix.extents(indices))
        return self.matrix.read_values(indices)

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        self.cover(self.matrix.extents(indices))
        return self.matrix.read_calls(indices, coding)


def checked_as_read(matrix: MatrixInFile, reading: Reading) -> Matrix:
    cover = reading.take_over(matrix.path)
    return CoveredMatrix(matrix, cover) if cover else matrix
