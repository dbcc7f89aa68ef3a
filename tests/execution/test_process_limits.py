"""--memory and the limits of `ulimit`, on real processes."""

import os
import re
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import GENCORR, SAMPLE_INPUTS, gencorr, in_process, summary_of, tool_path

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the limits are Linux's")
MB = 1 << 20
UNUSED_USER = 54_321


def simulate(samples, variants):
    """Also writes gaps.csv, in which one trait has gaps and the other is binary."""
    in_process(
        "simulate", "gwas", "--samples", samples, "--variants", variants, "--traits", 2, "-o", "g"
    )
    traits = pl.read_csv("g.pheno.csv")
    first, second = traits.columns[-2:]
    gappy = pl.when(pl.int_range(pl.len()) % 9 > 0).then(pl.col(first))
    traits.with_columns(gappy, (pl.col(second) > 0).cast(int)).write_csv("gaps.csv")


def assert_one_refusal_names_a_cap_that_is_kept_to(*arguments):
    arguments = [*arguments, "--threads", 4, "-o", "out.tsv"]
    refusal = gencorr(*arguments, "--memory", "50M", code=2).stderr
    least = int(re.search(r"at least --memory (\d+)M", refusal)[1])
    gencorr(*arguments, "--memory", f"{least}M")
    assert least / 3 < summary_of("out.tsv")["peak_memory_bytes"] / MB <= least


@pytest.mark.slow
def test_the_cap_holds_on_every_kernel(kernel):
    simulate(50_000, 100 if kernel == "numpy" else 1700)
    assert_one_refusal_names_a_cap_that_is_kept_to(
        "interact", "g", "--pheno", "g.pheno.csv", "--top", 5, "--kernel", kernel
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("samples", "options"),
    [
        (20_000, "interact --pheno g.pheno.csv --method joint --pcs 1 --top 5"),
        (20_000, "screen --pheno gaps.csv --missing-traits keep --binary auto --effects"),
        (1200, "screen --pheno g.pheno.csv --kinship auto --iterate --top 20"),
        (900, "screen --pheno gaps.csv --recommended"),
        (10_000, "screen --pheno g.pheno.csv --kinship auto --loco"),
    ],
)
def test_the_cap_holds_under_every_null_model(samples, options):
    simulate(samples, 200)
    assert_one_refusal_names_a_cap_that_is_kept_to(*options.split(), "g")


@pytest.mark.slow
@pytest.mark.parametrize("turned", [False, True])
def test_the_cap_holds_while_a_text_file_is_copied(turned):
    calls = np.random.default_rng(0).integers(0, 3, (30, 150_000))
    names = [[f"s{at}" for at in range(30)], [f"snp{at}" for at in range(150_000)]]
    rows, columns = names[::-1] if turned else names
    lines = [",".join(["ID" if turned else "IID", *columns])]
    for name, row in zip(rows, (calls.T if turned else calls).tolist(), strict=True):
        lines.append(",".join([name, *map(str, row)]))
    Path("x.csv").write_text("\n".join(lines))
    Path("y.csv").write_text("IID,Y\n" + "".join(f"s{at},{at**0.5}\n" for at in range(30)))
    arguments = ["screen", "x.csv", "--pheno", "y.csv", "--top", 5]
    assert "Copying x.csv needs" in gencorr(*arguments, "--memory", "200M", code=2).stderr
    assert_one_refusal_names_a_cap_that_is_kept_to(*arguments)


def limited(**limits):
    def apply():
        for name, size in limits.items():
            resource.setrlimit(getattr(resource, f"RLIMIT_{name}"), (size, size))

    return {"preexec_fn": apply, "env": os.environ | {"MALLOC_ARENA_MAX": "256"}}


MANY_THREADS = ["interact", *SAMPLE_INPUTS, "--kinship", "auto", "--threads", "32"]


@pytest.fixture
def clean_run():
    in_process(*MANY_THREADS[:-1], 1, "-o", "clean.tsv")
    return Path("clean.tsv").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{"AS": 2048 * MB, "STACK": 1024 * MB}, {"DATA": 900 * MB}])
def test_a_limit_on_address_space_gives_fewer_threads(clean_run, limits):
    if "STACK" in limits and resource.getrlimit(resource.RLIMIT_STACK)[1] >= 0:
        del limits["STACK"]
    done = gencorr(*MANY_THREADS, "-o", "out.tsv", **limited(**limits))
    assert "of 32 threads fit in ulimit" in done.stderr
    assert Path("out.tsv").read_bytes() == clean_run


@pytest.mark.slow
def test_too_little_address_space_is_refused_with_enough():
    assert "libraries alone" in gencorr(*MANY_THREADS, code=2, **limited(AS=300 * MB)).stderr
    refusal = gencorr(*MANY_THREADS, code=2, **limited(AS=800 * MB)).stderr
    kilobytes = int(re.search(r"Raise ulimit -v to at least (\d+)", refusal)[1])
    gencorr(*MANY_THREADS, **limited(AS=1024 * kilobytes))


@pytest.mark.slow
@pytest.mark.skipif(os.geteuid() != 0, reason="takes a user who has no other processes")
def test_a_limit_on_threads_gives_fewer_or_one_line(clean_run):
    rights = ["--inh-caps=+dac_override", "--ambient-caps=+dac_override"]
    command = [tool_path("setpriv"), f"--reuid={UNUSED_USER}", *rights, *GENCORR, *MANY_THREADS]
    low, fewer = (
        subprocess.run(command, capture_output=True, **limited(NPROC=count)) for count in (6, 22)
    )
    assert low.returncode == 2 and low.stderr.count(b"\n") == 1 and b"ulimit -u" in low.stderr
    assert b"Only 2 of 32 threads fit in ulimit -u" in fewer.stderr and fewer.stdout == clean_run
