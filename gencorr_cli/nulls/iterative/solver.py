"""Runs the iterative methods under names, so that shards share them and killed jobs resume."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.random_streams import RandomStreams
from gencorr_cli.execution.saved_work import Checkpoint
from gencorr_cli.execution.workspace import Workspace
from gencorr_cli.nulls.iterative import kinship_products
from gencorr_cli.nulls.iterative.gradients import Gradients, System
from gencorr_cli.nulls.iterative.kinship_products import Genotypes, LinkageBlocks
from gencorr_cli.nulls.iterative.lanczos import Lanczos, Nodes, Start, nodes_of
from gencorr_cli.observer import Advance

Item = TypeVar("Item")
VECTORS_IN_A_PASS = 128


def _passes(items: Iterable[Item], width_of: Callable[[Item], int]) -> Iterator[list[Item]]:
    """The items in order, in groups that one pass can take."""
    group: list[Item] = []
    held = 0
    for item in items:
        if group and held + width_of(item) > VECTORS_IN_A_PASS:
            yield group
            group, held = [], 0
        group.append(item)
        held += width_of(item)
    if group:
        yield group


def _cut(systems: Sequence[System]) -> list[System]:
    """So that none is wider than a pass."""
    return [
        (covariance, rows[start : start + VECTORS_IN_A_PASS])
        for covariance, rows in systems
        for start in range(0, len(rows), VECTORS_IN_A_PASS)
    ]


@dataclass
class Solver:
    genotypes: Genotypes
    workspace: Workspace
    random: RandomStreams
    log: RunLog
    steps: dict[str, int] = field(default_factory=dict, init=False)  # the most of each named solve

    @cached_property
    def blocks(self) -> LinkageBlocks:
        def decompose() -> Sequence[np.ndarray]:
            with self.log.progress("Linkage blocks", len(self.genotypes.chunks)) as advance:
                return kinship_products.decompose(self.genotypes, advance)

        return LinkageBlocks(*self.workspace.shared("linkage-blocks", decompose))

    @contextmanager
    def _steps(self, title: str) -> Iterator[Advance]:
        with self.log.step(title) as advance:

            def with_notice(steps: int, were_saved: bool) -> None:
                if were_saved and steps:
                    self.log.tell(f"{title}: resumed, with {steps} already done")
                advance(steps, were_saved)

            yield with_notice

    def _solve(
        self, systems: Sequence[System], tolerance: float, checkpoint: Checkpoint
    ) -> tuple[Floats, np.ndarray]:
        gradients = Gradients(self.genotypes, self.blocks, systems, tolerance)
        with self._steps("Steps of the mixed model's equations") as advance:
            spreads, steps = gradients.solve(checkpoint, advance)
        return spreads, np.array(steps)

    def spreads(
        self, systems: Sequence[System], tolerance: float, name: str | None = None
    ) -> list[Floats]:
        """K P times each system's rows. Those with a `name` are kept in the work folder."""
        found = []
        for number, group in enumerate(_passes(_cut(systems), lambda system: len(system[1]))):
            solve = partial(self._solve, group, tolerance)
            if name is None:
                spreads, _ = solve(Checkpoint())
            else:
                spreads, steps = self.workspace.resumable(f"{name}-{number}", solve)
                self.steps[name] = max(self.steps.get(name, 0), int(steps))
            found.append(spreads)
        return np.split(np.vstack(found), np.cumsum([len(rows) for _, rows in systems])[:-1])

    def tridiagonals(
        self, name: str, starts: Sequence[Start], is_enough: Callable[[Floats, Floats], bool]
    ) -> list[Floats]:
        def follow(checkpoint: Checkpoint) -> Sequence[Floats]:
            with self._steps("Steps towards the mixed model's variances") as advance:
                return Lanczos(self.genotypes, starts).follow(is_enough, checkpoint, advance)

        return self.workspace.resumable(name, follow)

    def nodes(self, name: str, starts: Iterable[Start], steps: int) -> list[Nodes]:
        """Of any number of starts, after so many steps."""
        found = []
        for number, group in enumerate(_passes(starts, lambda start: len(start.rows))):
            diagonals, links = self.tridiagonals(
                f"{name}-{number}", group, lambda diagonals, _: len(diagonals) >= steps
            )
            found += nodes_of(diagonals, links, [len(start.rows) for start in group])
        return found
