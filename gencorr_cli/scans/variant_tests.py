"""A null model's tests of single features: from sums where it can, and otherwise in full."""

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.kernels.features import call_moments
from gencorr_cli.models.protocol import Detail, NullModel, SumTest
from gencorr_cli.scans.exact_tests import Pick, tested
from gencorr_cli.stats.scores import row_products


class VariantTests:
    def __init__(self, reader: FeatureReader, model: NullModel) -> None:
        self._reader = reader
        self._model = model
        self._test = test = model.sum_test
        self._arranged: list[Floats] = []
        if test and reader.coding.packed:
            self._arranged = [
                reader.kernel.arrange_columns(columns, reader.samples, reader.total)
                for columns in (test.columns, test.weights)
            ]

    @staticmethod
    def column_count(model: NullModel) -> int:
        test = model.sum_test
        return test.columns.shape[1] + test.weights.shape[1] if test else 0

    def _sums(self, indices: Ints, test: SumTest) -> tuple[Floats, Floats]:
        reader = self._reader
        if not reader.coding.packed:
            values = reader.standardized(indices)
            return row_products(values, test.columns), row_products(np.square(values), test.weights)
        calls, counts, flipped = reader.oriented_calls(indices)
        moments, means = call_moments(counts, flipped, len(reader.samples))
        fill = means * (counts[:, 0] > 0)
        spread = moments.spread[:, None]
        columns, weights = self._arranged
        squares = np.empty((len(indices), 0))
        if weights.size:
            unspoiled = calls.copy() if fill.any() else calls
            squares = reader.kernel.sum_calls(unspoiled, weights, np.square(fill), power=2)
        sums = reader.kernel.sum_calls(calls, columns, fill)
        return (
            sums[:, : test.columns.shape[1]] / spread,
            squares[:, : test.weights.shape[1]] / np.square(spread),
        )

    def run(self, indices: Ints, pick: Pick, detail: Detail) -> Floats:
        """What `pick` takes from each test. There must be a feature, and none may be constant."""
        reader, model = self._reader, self._model
        if not self._test:
            return tested(indices[:, None], reader, model, pick, None, detail)
        own_model = model.for_rows(indices[:, None])
        own_test = self._test if own_model is model else own_model.sum_test
        assert own_test is not None
        tests, again = own_test.tests(*self._sums(indices, self._test), reader.kernel)
        found = pick(tests)
        if again.any():
            found[again] = tested(indices[again, None], reader, model, pick, None, detail)
        return found
