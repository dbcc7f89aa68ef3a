"""--loco: each chromosome has its own null model, with a kinship made from the others."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.execution.log import Summary
from gencorr_cli.kernels import Kernel
from gencorr_cli.nulls.null_model import Detail, ExactTests, NullModel, RowSolver, SumTest
from gencorr_cli.stats.design import Design

WHOLE_GENOME = 0


@dataclass(frozen=True)
class ByChromosome:
    """What is not asked about particular variants, the whole genome's model answers."""

    models: tuple[NullModel, ...]
    owners: Ints  # each variant's place in `models`

    @property
    def _whole(self) -> NullModel:
        return self.models[WHOLE_GENOME]

    def _each(self, change: Callable[[NullModel], NullModel]) -> "ByChromosome":
        return replace(self, models=tuple(map(change, self.models)))

    @property
    def residuals(self) -> Design:
        return self._whole.residuals

    @property
    def directions(self) -> Floats:
        return self._whole.directions

    @property
    def sum_test(self) -> SumTest | None:
        return self._whole.sum_test

    @property
    def held_copies(self) -> int:
        return self._whole.held_copies

    @property
    def filter(self) -> NullModel:
        return self._each(lambda model: model.filter)

    @property
    def is_linear(self) -> bool:
        return self._whole.is_linear

    @property
    def paths(self) -> list[Path]:
        return [path for model in self.models for path in model.paths]

    @property
    def findings(self) -> Summary:
        return self._whole.findings

    @property
    def solver(self) -> RowSolver | None:
        return self._whole.solver

    def for_rows(self, members: Ints) -> NullModel:
        return self

    def split(self, variants: Ints) -> list[tuple[Ints, NullModel]]:
        owners = self.owners[variants]
        return [(np.flatnonzero(owners == at), self.models[at]) for at in np.unique(owners)]

    def can_test(self, terms: int = 1) -> bool:
        return self._whole.can_test(terms)

    def joint_p(self, r2: Floats, kernel: Kernel, terms: int = 1) -> tuple[Floats, Floats]:
        return self._whole.joint_p(r2, kernel, terms)

    def exact_tests(self, members: Floats, detail: Detail = Detail.NONE) -> ExactTests:
        return self._whole.exact_tests(members, detail)

    def null_draw(self, rng: "np.random.Generator") -> NullModel:
        return self._each(lambda model: model.null_draw(rng))

    def conditioned_on(self, features: Floats) -> NullModel:
        return self._each(lambda model: model.conditioned_on(features))
