"""Tells the memory budget what the rest of a run will take, as far as that is known yet."""

from dataclasses import dataclass
from pathlib import Path

from gencorr_cli.execution.memory import MemoryBudget, Need
from gencorr_cli.files import InputFile
from gencorr_cli.inputs.tables.text import text_size
from gencorr_cli.messages import MEGABYTE
from gencorr_cli.options.data import InputOptions
from gencorr_cli.options.settings import Settings

# Copying a text file takes buffers, up to so much, and room for each sample's and variant's name.
COPY_BUFFERS, COPY_BYTES_A_CELL, COPY_BYTES_A_NAME = 70 * MEGABYTE, 100, 400
# The number of traits or covariates, where that cannot be told before the files are matched.
GUESSED_COLUMNS = 24


@dataclass(frozen=True)
class StudySize:
    samples: int
    variants: int
    traits: int
    covariates: int
    packed: bool


def _copy_bytes(samples: int, variants: int) -> int:
    buffers = min(COPY_BUFFERS, COPY_BYTES_A_CELL * samples * variants)
    return buffers + COPY_BYTES_A_NAME * (samples + variants)


def _most_traits(inputs: InputOptions) -> int:
    if inputs.traits and not any(".." in name for name in inputs.traits):
        return len(inputs.traits)
    is_file = isinstance(inputs.pheno, str) and Path(inputs.pheno).is_file()
    size = text_size(InputFile(inputs.pheno, Path(inputs.pheno))) if is_file else None
    return size[1] if size else GUESSED_COLUMNS


@dataclass(frozen=True)
class MemoryPlan:
    command: str
    settings: Settings
    kernel: str
    budget: MemoryBudget

    def _most_needed(self, size: StudySize, is_copying: bool) -> float:
        from gencorr_cli.commands.memory_forecast import most_needed

        return most_needed(self.command, size, self.settings, self.kernel, is_copying)

    def expect(self, size: StudySize) -> None:
        self.budget.forecast = lambda: self._most_needed(size, is_copying=False)

    def _after_copying(self, samples: int, variants: int) -> float:
        """The other files may be as large, and the values may or may not be hard calls."""
        inputs = self.settings.inputs
        variants *= len(inputs.genotypes)
        covariates = GUESSED_COLUMNS if inputs.covar or inputs.covariates else 0
        shape = max(samples, 2), max(variants, 2), _most_traits(inputs), covariates
        needs = [self._most_needed(StudySize(*shape, packed), True) for packed in (True, False)]
        return _copy_bytes(samples, variants) + max(needs)

    def reserve_copy(self, label: str, samples: int, variants: int) -> None:
        self.budget.forecast = lambda: self._after_copying(samples, variants)
        self.budget.reserve(Need(_copy_bytes(samples, variants)), f"Copying {label}")
