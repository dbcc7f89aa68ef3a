"""Spreads draws over processes of one thread each."""

import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar
from unittest import mock

import gencorr_cli as gencorr

PROCESSES = 2
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "POLARS_MAX_THREADS"), "1")

Outcome = TypeVar("Outcome")


def scaled(draws: int, at_least: int = 2) -> int:
    """GENCORR_DRAW_SCALE=0.1 gives a quick look."""
    return max(at_least, round(draws * float(os.environ.get("GENCORR_DRAW_SCALE", 1))))


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with TemporaryDirectory(prefix="gencorr-validate-") as name:
        yield Path(name)


def _ignore_notices() -> None:
    warnings.simplefilter("ignore", gencorr.GenCorrWarning)


@contextmanager
def worker_pool() -> Iterator[ProcessPoolExecutor]:
    # A forked process can hang on the locks of Polars' threads.
    context = multiprocessing.get_context("spawn")
    with (
        mock.patch.dict(os.environ, ONE_THREAD),
        ProcessPoolExecutor(PROCESSES, context, _ignore_notices) as pool,
    ):
        yield pool


def each_draw(
    pool: ProcessPoolExecutor, measure: Callable[[int], Outcome], draws: int
) -> list[Outcome]:
    return list(pool.map(measure, range(draws)))
