"""Prints the figures of docs/performance.md. Usage: speed.py [WORD...], to pick groups of rows."""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from unittest.mock import patch

from real_inputs import mice
from timing import (
    FOLDER,
    GENCORR,
    THREADS,
    Timing,
    exported,
    gemma_mice,
    gencorr,
    int8_limit,
    once,
    siblings,
    simulated,
    timed,
    with_cases,
    with_dosages,
    with_gaps,
)

from gencorr_cli import screen
from gencorr_cli.kernels import available_kernels
from gencorr_cli.nulls.iterative.kinship_products import Genotypes
from gencorr_cli.nulls.iterative.solver import VECTORS_IN_A_PASS

Rows = Iterator[tuple[str, object, str]]
TRAITS = 7
PLINK_OUTPUT = ("--threads", THREADS, "--out", "plink")


def _last_summary() -> dict:
    return json.loads((FOLDER / "out.summary.json").read_text())


def _against(took: Timing, peer: str, seconds: float) -> str:
    return f"{seconds / took.seconds:,.3g} x {peer} ({seconds:,.{0 if seconds > 20 else 2}f} s)"


def _plink_pairs_a_second() -> float:
    data = simulated(288, 6000)
    inputs = ("--bfile", data, "--pheno", f"{data}.pheno.tsv", "--allow-no-sex")
    took = timed("plink1.9", *inputs, "--epistasis", "--threads", THREADS, "--out", "plink")
    return 6000 * 5999 / 2 / (TRAITS * took.seconds)


def _plink_seconds_a_pair_of_mice(data: str) -> float:
    """Of the first 3,000 variants, with one trait counted for each."""
    count = 3000
    ids = [line.split()[1] for line in (FOLDER / f"{data}.bim").read_text().splitlines()]
    (FOLDER / "first.txt").write_text("\n".join(ids[:count]))
    inputs = ("--bfile", data, "--pheno", f"{data}.pheno.tsv", "--extract", "first.txt")
    allowed = ("--allow-no-sex", "--allow-extra-chr")
    took = timed("plink1.9", *inputs, *allowed, "--epistasis", *PLINK_OUTPUT)
    return TRAITS * took.seconds / (count * (count - 1) / 2)


def real_pairs() -> Rows:
    cases = [
        ("four genomes of mice", mice(4), ()),
        ("the mice, 1% missing", mice(1, 0.01), ()),
        ("the same", mice(1, 0.01), ("--method", "joint", "--pcs", 10, "--clump")),
        ("the same", mice(1, 0.01), ("--recommended",)),
    ]
    for title, data, options in cases:
        pace = _plink_seconds_a_pair_of_mice(data)
        took = gencorr("interact", data, *options)
        peer = pace * _last_summary()["tuples"]["count"]
        command = " ".join(map(str, ["interact", *options]))
        yield f"`{command}`, {title}", took, _against(took, "PLINK 1.9", peer)


def dominance() -> Rows:
    data = mice(1, 0.01)
    cases = ("--pheno", with_cases(data))
    inputs = ("--bfile", data, *cases, "--allow-no-sex", "--allow-extra-chr")
    boost = timed("plink1.9", *inputs, "--fast-epistasis", "boost", *PLINK_OUTPUT).seconds
    options = (*cases, "--traits", "Y1", "--binary", "auto", "--threads", THREADS, "-o", "out.tsv")
    took = timed(*GENCORR, "interact", data, "--dominance", *options)
    against = _against(took, "PLINK 1.9's BOOST", boost)
    yield "`interact --dominance --binary auto`, the mice, one trait", took, against
    additive = gencorr("interact", data, "--method", "joint")
    for kernel in available_kernels()[:-1]:
        took = gencorr("interact", data, "--dominance", "--kernel", kernel)
        reached = (
            f"{took.seconds / additive.seconds:.1f} x the time of `--method joint`, {additive}"
        )
        yield f"`interact --dominance`, the mice, seven traits, {kernel}", took, reached


def permutations() -> Rows:
    data = mice()
    inputs = ("--bfile", data, "--pheno", f"{data}.pheno.tsv", "--allow-no-sex")
    peer = TRAITS * timed("plink1.9", *inputs, "--assoc", "mperm=1000", *PLINK_OUTPUT).seconds
    took = gencorr("screen", data, "--cutoff", "fwer:0.05", "--permutations", 1000)
    yield "`screen` with 1,000 permutations, the mice", took, _against(took, "PLINK 1.9", peer)


def formats() -> Rows:
    data = simulated(10_000, 10_000)
    model = ("--pheno", f"{data}.pheno.tsv", "--glm", "allow-no-covars", *PLINK_OUTPUT)
    vcf, bgen = exported(data, "vcf.gz"), exported(data, "bgen")
    dosages = exported(data, "bgen", dosages=True)
    sample = ("ref-first", "--sample", f"{data}.sample")
    cases = [
        (".vcf.gz", vcf, ("--vcf", vcf, "--double-id")),
        ("BGEN of calls", bgen, ("--bgen", bgen, *sample)),
        ("BGEN of dosages", dosages, ("--bgen", dosages, *sample)),
    ]
    for title, file, inputs in cases:
        peer = timed("plink2", *inputs, *model).seconds
        took = gencorr("screen", file)
        yield f"`screen`, 10,000 x 10,000, from {title}", took, _against(took, "PLINK 2", peer)


def components() -> Rows:
    data = simulated(10_000, 10_000)
    peer = timed("plink2", "--bfile", data, "--pca", 10, "approx", *PLINK_OUTPUT).seconds
    took = gencorr("screen", data, "--pcs", 10)
    yield "`screen --pcs 10`, 10,000 x 10,000", took, _against(took, "PLINK 2", peer)


def estimates() -> Rows:
    cases = [
        ("interact", mice(4), ()),
        ("interact", mice(1, 0.01), ("--method", "joint", "--pcs", 10, "--clump")),
        ("interact", mice(1, 0.01), ("--recommended",)),
        ("screen", mice(), ("--cutoff", "fwer:0.05", "--permutations", 1000)),
    ]
    for command, data, options in cases:
        took = gencorr(command, data, *options)
        inputs = (data, "--pheno", f"{data}.pheno.tsv", "--threads", THREADS, *options)
        once(*GENCORR, command, *inputs, "--dry-run", "--summary", "out.summary.json")
        said = f"`--dry-run` said {_last_summary()['estimate']['seconds']:.1f} s"
        yield f"`{' '.join(map(str, [command, *options]))}`, real genotypes", took, said


def epistasis() -> Rows:
    data, peer = simulated(288, 44_428), _plink_pairs_a_second()
    cases = [(), ("--method", "joint")]
    cases += [("--kernel", x) for x in available_kernels()[1:-1]]
    for options in cases:
        took = gencorr("interact", data, *options)
        pace = _last_summary()["tuples"]["count"] / took.seconds
        reached = (
            f"{pace / peer:.0f} x PLINK 1.9 ({pace / 1e6:.0f} M to {peer / 1e6:.2f} M pairs/s)"
        )
        yield f"`{' '.join(['interact', *options])}`, 288 x 44,428", took, reached


def limit() -> Rows:
    cases = [("2,000 x 20,000", simulated(2000, 20_000), ())]
    cases += [(f"the same, q = {q}", simulated(2000, 20_000, q), ()) for q in (1, 3, 24)]
    cases += [
        ("the same, 5% missing", simulated(2000, 20_000, missing=0.05), ()),
        ("the same, dosages from .pgen", with_dosages(simulated(2000, 20_000)), ("--maf", 0)),
        ("`--order 3`, 288 x 1,500", simulated(288, 1500), ("--order", 3)),
        ("50,000 x 4,000", simulated(50_000, 4000), ()),
    ]
    for title, data, options in cases:
        took, summary = gencorr("interact", data, *options), _last_summary()
        work = summary["tuples"]["count"] * summary["samples"]["analysed"] * len(summary["traits"])
        reached = f"{work / took.seconds / int8_limit():.0%} of the int8 limit"
        yield f"`interact`, {title}", took, reached


def glm() -> Rows:
    cases = [
        ("50,000 x 40,000", simulated(50_000, 40_000), False),
        (
            "the same, 10 covariates, 2% missing",
            simulated(50_000, 40_000, missing=0.02),
            True,
        ),
        ("500 x 1,000,000, every row", simulated(500, 1_000_000), False),
        ("300 x 600", simulated(300, 600), False),
    ]
    for title, data, adjusted in cases:
        covar = ("--covar", f"{data}.covar.tsv") * adjusted
        model = ("--glm", "hide-covar" if adjusted else "allow-no-covars")
        inputs = ("--bfile", data, "--pheno", f"{data}.pheno.tsv", *covar)
        # With missing calls and covariates PLINK takes many minutes, so it gets a fortieth.
        inputs += ("--from", "snp1", "--to", "snp1000") * adjusted
        peer = timed("plink2", *inputs, *model, "--threads", THREADS, "--out", "plink")
        took = gencorr("screen", data, *covar)
        theirs = peer.seconds * (40 if adjusted else 1)
        yield f"`screen`, {title}", took, _against(took, "PLINK 2", theirs)


def effects() -> Rows:
    data = simulated(50_000, 40_000)
    inputs = ("--bfile", data, "--threads", THREADS, "--out", "plink")
    gappy = ("--pheno", with_gaps(data))
    peer = timed("plink2", *inputs, *gappy, "--glm", "allow-no-covars").seconds
    took = gencorr("screen", data, *gappy, "--missing-traits", "keep", "--effects")
    reached = f"{peer / took.seconds:.1f} x PLINK 2 ({peer:.1f} s)"
    yield "`screen --effects`, 50,000 x 40,000, 15% gaps", took, reached

    binary = ("--pheno", with_cases(data), "--covar", f"{data}.covar.tsv")
    # PLINK takes many minutes, so it gets a fortieth.
    part = ("--from", "snp1", "--to", "snp1000")
    peer = 40 * timed("plink2", *inputs, *binary, *part, "--glm", "hide-covar").seconds
    took = gencorr(
        "screen", data, *binary, "--missing-traits", "keep", "--binary", "auto", "--effects"
    )
    reached = f"{peer / took.seconds:.1f} x PLINK 2 ({peer:.0f} s)"
    yield "the same, 3 binary traits, 10 covariates", took, reached


def kinship() -> Rows:
    data = gemma_mice()
    peer = timed("gemma", "-bfile", data, "-gk", 1, "-o", "k").seconds
    model = ("-k", "output/k.cXX.txt", "-lmm", 3, "-n", 1, 6)
    peer += timed("gemma", "-bfile", data, *model, "-o", "gemma").seconds
    options = ("--traits", "PHENO1,PHENO6", "--kinship", "auto", "--threads", THREADS)
    took = timed(*GENCORR, "screen", data, *options, "-o", "out.tsv")
    reached = f"{peer / took.seconds:.1f} x GEMMA ({peer:.1f} s)"
    yield "`screen --kinship auto`, mouse_hs1940, 2 traits", took, reached


def biobank() -> Rows:
    """BOLT-LMM takes minutes for each trait, so this runs only when named, and times the first."""
    data = siblings(30_000)
    inputs = ("--bfile", data, "--phenoFile", f"{data}.pheno.tsv", "--phenoCol", "Y1")
    model = ("--lmmInfOnly", "--numThreads", THREADS, "--statsFile", "bolt.txt")
    peer = 3 * once("bolt", *inputs, *model).seconds
    took = gencorr("screen", data, "--kinship", "auto", "--loco", "--memory", "1500M")
    title = "`screen --kinship auto --loco`, 30,000 siblings x 19,000, 3 traits"
    yield title, took, _against(took, "BOLT-LMM", peer)


class _Enough(Exception):
    pass


def _seconds_an_iteration(data: str) -> float:
    """Of one pass over the variants, with as many vectors as the solver takes at once."""
    passes, sweep = [], Genotypes.sweep

    def timed_sweep(genotypes, vectors, between):
        start = time.perf_counter()
        found = sweep(genotypes, vectors, between)
        passes.append((len(vectors), time.perf_counter() - start))
        if sum(width > 80 for width, _ in passes) == 3:
            raise _Enough
        return found

    with patch.object(Genotypes, "sweep", timed_sweep), suppress(_Enough):
        screen(FOLDER / data, pheno=FOLDER / f"{data}.pheno.tsv", kinship="auto", threads=THREADS)
    return min(seconds / width for width, seconds in passes) * VECTORS_IN_A_PASS


def biobank_growth() -> Rows:
    """Takes ten minutes, so it runs only when named."""
    options = ("--kinship", "auto", "--loco", "--memory", "3G")
    for samples in (10_000, 100_000):
        data = siblings(samples)
        took, summary = gencorr("screen", data, *options), _last_summary()
        inputs = (data, "--pheno", f"{data}.pheno.tsv", "--threads", THREADS, *options)
        once(*GENCORR, "screen", *inputs, "--dry-run", "--summary", "out.summary.json")
        reached = (
            f"{summary['kinship']['iterations']} iterations "
            f"of {_seconds_an_iteration(data):.2f} s, "
            f"{summary['solved']['rows']} rows solved; "
            f"`--dry-run` said {_last_summary()['estimate']['seconds']:.0f} s"
        )
        yield f"the same, {samples:,} siblings", took, reached


def threads() -> Rows:
    one, two = (gencorr("interact", simulated(2000, 20_000), threads=count) for count in (1, 2))
    reached = f"two are {one.seconds / two.seconds:.2f} x as fast"
    yield "`interact`, 2,000 x 20,000, one thread", one, reached


def growth() -> Rows:
    cases = [
        ("screen", "variants", (500, 100_000), (500, 1_000_000)),
        ("screen", "samples", (5000, 40_000), (50_000, 40_000)),
        ("interact", "pairs", (288, 14_050), (288, 44_428)),
        ("interact", "samples", (5000, 4000), (50_000, 4000)),
    ]
    for command, what, *shapes in cases:
        small, large = (gencorr(command, simulated(*shape)) for shape in shapes)
        title = "`{}`, ten times the {} of {:,} x {:,}".format(command, what, *shapes[0])
        yield title, large, f"{large.seconds / small.seconds:.1f} x the time of {small}"


def memory() -> Rows:
    capped = gencorr("interact", simulated(50_000, 4000), "--memory", "500M")
    yield "`interact --memory 500M`, 50,000 x 4,000", capped, ""
    small, large = (
        gencorr("screen", simulated(1000, count, form="csv") + ".csv")
        for count in (50_000, 500_000)
    )
    reached = f"{large.seconds / small.seconds:.1f} x the time of a tenth, {small}"
    yield "`screen`, a CSV of 1,000 x 500,000", large, reached


def sharding() -> Rows:
    """Takes a quarter of an hour, so it runs only when named."""
    data, work = simulated(10_000, 56_000, missing=0.01), FOLDER / "scan.work"
    scan = (*GENCORR, "interact", data, "--pheno", f"{data}.pheno.tsv", "--threads", THREADS)
    once(*scan, "--dry-run", "--summary", "out.summary.json")
    estimate = _last_summary()["estimate"]["seconds"]
    whole = once(*scan, "-o", "whole.tsv")
    yield "`interact`, 10,000 x 56,000", whole, f"`--dry-run` said {estimate:.0f} s"
    shutil.rmtree(work, ignore_errors=True)
    parts = [once(*scan, "--work-dir", work, "--shard", f"{k}/16") for k in range(1, 17)]
    total = sum(x.seconds for x in parts) + once(*GENCORR, "merge", work, "-o", "out.tsv").seconds
    assert (FOLDER / "whole.tsv").read_bytes() == (FOLDER / "out.tsv").read_bytes()
    reached = f"{total / whole.seconds:.2f} x one run"
    yield "the same in 16 shards, and the merge", f"{total:.0f} s", reached


def main(words: list[str]) -> None:
    for peer in ("plink1.9", "plink2"):
        print(subprocess.check_output([peer, "--version"], text=True).strip())
    print(f"Kernel {available_kernels()[0]}; int8 limit {int8_limit() / 1e9:.0f} G multiply-adds/s")
    print("\n| Work | Time, memory | Against |\n|---|---|---|")
    usual = (real_pairs, permutations, kinship, formats, components, glm, effects, epistasis)
    usual += (dominance, limit, threads, growth, memory, estimates)
    for group in [
        x for x in (*usual, sharding, biobank, biobank_growth) if x.__name__ in words
    ] or usual:
        for row in group():
            print("| " + " | ".join(map(str, row)) + " |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
