"""What runs on a Dask worker."""

import pickle
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

from gencorr_cli.errors import InputError, listed
from gencorr_cli.execution.plan import Span
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.runner import Job
from gencorr_cli.files.inputs import fingerprint

Files = dict[str, str]  # each path's fingerprint
# A worker's version of gencorr, and the files that it does not see as the client does.
Found = tuple[str | None, list[str]]


def describe(paths: Sequence[Path]) -> Files:
    return {str(path.absolute()): fingerprint(path) for path in paths}


def _inspector() -> Callable[[Files], Found]:
    """A local function is sent as code, so it also runs where gencorr is not installed."""

    def inspect(files: Files) -> Found:
        import os
        from pathlib import Path

        try:
            from gencorr_cli import version
            from gencorr_cli.files.inputs import fingerprint
        except ImportError:
            return None, []
        readable = {path for path in files if os.access(path, os.R_OK)}
        unseen = [x for x in files if x not in readable or fingerprint(Path(x)) != files[x]]
        return version.VERSION, unseen

    return inspect


inspect = _inspector()


def require_ready(worker: str, found: Found, version: str) -> None:
    theirs, unseen = found
    if theirs != version:
        raise InputError(
            f"Dask: {worker} has {f'gencorr {theirs}' if theirs else 'no gencorr'}, "
            f"and this is version {version}.",
            "Install the same version for every worker.",
        )
    if unseen:
        raise InputError(
            f"Dask: {worker} cannot see {listed(unseen)}, or sees another file there.",
            "Keep the inputs on a shared file system. For formats other than .bed, and for "
            "--kinship, also give a shared --work-dir, which holds what is prepared from them.",
        )


def load_job(payload: bytes, version: str, files: Files) -> Job:
    """Also checks a worker that joins late."""
    require_ready("a worker", inspect(files), version)
    job: Job = pickle.loads(payload)
    return job


@cache
def _use_one_blas_thread() -> None:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1, "blas")


def run_span(job: Job, span: Span, keep: Keep, version: str) -> Rows:
    require_ready("a worker", inspect({}), version)
    _use_one_blas_thread()
    return job.run(span, keep, bytearray(1))
