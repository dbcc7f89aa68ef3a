"""Scores single features, a block at a time."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gencorr_cli.analysis.feature_reader import FeatureReader, VariantFilter
from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.execution.plan import BLOCK, Span, VariantPlan
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.kernels.features import Moments, call_moments
from gencorr_cli.stats import rivals, tolerances
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.scores import row_products, row_squares, signal

# The columns of a row's values; those from MEAN on only with `details`.
STATUS, R2, PRESENT, MEAN, SIGNAL, EFFECTS = range(6)
RIVALS = ("sirs", "dcsis")
BATCH_BYTES, MOST_FEATURES = 24 << 20, 16_384


@dataclass(frozen=True)
class VariantJob:
    reader: FeatureReader
    indices: Ints
    design: Design
    method: str = "gencorr"
    norm: float = 2.0
    filter: VariantFilter = field(default_factory=VariantFilter)
    details: bool = False
    # What SIRS and DC-SIS compare with, if not the standardized traits.
    rival_traits: Floats | None = None

    @property
    def plan(self) -> VariantPlan:
        return VariantPlan(len(self.indices))

    @property
    def paths(self) -> list[Path]:
        return self.reader.paths

    @property
    def _packed(self) -> bool:
        return self.reader.coding.packed and self.method not in RIVALS

    @property
    def value_count(self) -> int:
        return EFFECTS + self.design.traits.shape[1] if self.details else MEAN

    def no_rows(self) -> Rows:
        return Rows(np.empty((0, 1), np.int64), np.empty(0), np.empty((0, self.value_count)))

    def with_design(self, design: Design) -> "VariantJob":
        return replace(self, design=design, details=False)

    def with_noise(self, noise: FeatureReader, count: int) -> "VariantJob":
        changes = {"reader": noise, "indices": np.arange(count), "filter": VariantFilter()}
        return replace(self, details=False, **changes)  # type: ignore[arg-type]

    @property
    def _batch(self) -> int:
        columns = self.design.covariates.shape[1] + self.design.traits.shape[1] + 8
        if self._packed:
            fitting = BATCH_BYTES // (self.reader.feature_bytes + 40 * columns)
        elif self.method in RIVALS:
            fitting = min(self.reader.dense_step // 4, 3 * 10**8 // self.design.samples**2)
        else:
            fitting = BATCH_BYTES // (40 * (self.reader.total + columns))
        return min(max(fitting, BLOCK), MOST_FEATURES)

    def memory(self) -> tuple[int, int]:
        """Bytes needed once, and for each thread."""
        columns = 16 * self.reader.total * (self._columns.shape[1] + 8)
        square = 18 * self.design.samples**2 if self.method in RIVALS else 0
        per_feature = self.reader.feature_bytes if self._packed else 40 * self.reader.total
        return columns + square, max(BATCH_BYTES, BLOCK * per_feature) + (16 << 20)

    def batch_limits(self, workers: int) -> tuple[int, int]:
        # Made here once, rather than by every thread at the same time.
        _ = self._rival_matrix if self.method in RIVALS else self._packed and self._arranged
        work = min(self._batch, max(1024, len(self.indices) // workers + 1))
        return work, work // BLOCK

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value for name, value in vars(self).items() if name in self.__dataclass_fields__
        }

    @cached_property
    def _columns(self) -> Floats:
        """The traits as a feature's residual meets them, then the covariates."""
        design = self.design
        seen = design.traits - design.covariates @ (design.covariates.T @ design.traits)
        return np.hstack([seen, design.covariates])

    @cached_property
    def _arranged(self) -> Floats:
        reader = self.reader
        return reader.kernel.arrange_columns(self._columns, reader.samples, reader.total)

    @cached_property
    def _to_basis(self) -> Floats:
        """Turns sums against the independent traits into sums against the joint test's basis."""
        independent = self._columns[:, list(self.design.independent_traits)]
        return np.asarray(np.linalg.inv(self.design.trait_basis.T @ independent), np.float64)

    @cached_property
    def _rival_matrix(self) -> Floats:
        traits = self.design.traits if self.rival_traits is None else self.rival_traits
        return (
            rivals.dominance(traits) if self.method == "sirs" else rivals.centred_distances(traits)
        )

    def _rival_scores(self, values: Floats) -> Floats:
        basis = self.design.covariates
        if basis.size:
            values = values - row_products(row_products(values, basis), basis.T)
            values /= np.sqrt(np.maximum(row_squares(values), 1e-300) / (len(basis) - 1))[:, None]
        return (rivals.sirs if self.method == "sirs" else rivals.dcsis)(values, self._rival_matrix)

    def _sums(self, indices: Ints) -> tuple[Moments, Floats, Floats | None]:
        """Each oriented, standardized feature against the columns; and any rival's score."""
        if not self._packed:
            features = self.reader.features(indices)
            values = features.dense()
            rival = self._rival_scores(values) if self.method in RIVALS else None
            return features.moments, row_products(values, self._columns), rival
        calls, counts, flipped = self.reader.oriented_calls(indices)
        moments, means = call_moments(counts, flipped, self.design.samples)
        # The columns sum to zero, so the calls need no centring.
        sums = self.reader.kernel.sum_calls(calls, self._arranged, means * (counts[:, 0] > 0))
        spread = np.where(moments.spread > 0, moments.spread, np.inf)
        return moments, sums[:, : self._columns.shape[1]] / spread[:, None], None

    def run(self, span: Span, keep: Keep, stop: bytearray) -> Rows:
        indices = self.indices[span[0] * BLOCK : span[1] * BLOCK]
        samples, traits = self.design.traits.shape
        moments, sums, score = self._sums(indices)
        left = samples - 1 - row_squares(sums[:, traits:])
        explained = left <= tolerances.SPAN * samples
        left[explained] = np.inf
        effects = sums[:, :traits] / np.sqrt(left * (samples - 1))[:, None]
        on_basis = row_products(sums[:, list(self.design.independent_traits)], self._to_basis)
        values = np.empty((len(indices), self.value_count))
        values[:, STATUS] = self.filter.status(moments, samples, explained)
        values[:, R2] = np.minimum(row_squares(on_basis) / left, 1)
        values[:, PRESENT], signals = moments.present, signal(effects, self.norm)
        if self.details:
            values[:, MEAN], values[:, SIGNAL] = moments.mean, signals
            values[:, EFFECTS:] = effects * moments.sign[:, None]
        if score is None:
            score = values[:, R2] if self.method == "joint" else signals
        return Rows(indices[:, None], np.where(values[:, STATUS] > 0, np.nan, score), values)
