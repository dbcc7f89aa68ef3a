"""Options drawn at random, on small awkward studies, end in a table or in a refusal.

A switch or a choice joins by being declared. Any other option takes a line in `VALUES`.
GENCORR_RANDOM_RUNS=500 runs so many seeds, and GENCORR_RANDOM_RUNS=500-900 those in that range.
"""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import in_process, linked_genotypes, write_bed, write_table

from gencorr_cli import InputError
from gencorr_cli.kernels import available_kernels
from gencorr_cli.messages import flag
from gencorr_cli.options.kinds import Choice, Switch
from gencorr_cli.options.offered import OFFERED
from gencorr_cli.options.settings import OPTIONS, Settings

LONG_RUN = os.environ.get("GENCORR_RANDOM_RUNS")
QUICK_SEEDS = 20
COMMANDS = {"screen": 0.48, "interact": 0.42, "run": 0.06, "fit": 0.04}
OPTIONS_A_RUN = 6

# On both sides of the kernels' tiles and lanes (4, 8, 16 and 32), of the iterative solver's pass
# (128 vectors, of which a pair takes 3 for each trait), and of the linked scan's 252 columns.
FEW_TRAITS = [1, 1, 2, 2, 2, 3, 3, 4, 5, 7, 8, 9]
MANY_TRAITS = [15, 16, 17, 31, 32, 33, 42, 43, 64, 65, 127, 128, 129, 130, 252, 253]
SHARE_WITH_MANY = 0.12
# A mixed model of more traits can take many seconds.
MOST_TRAITS_IN_THE_QUICK_RUN = 9

VALUES = {
    "traits": ["Y1", "Y1,Y2", "Y1..Y3"],
    "covar": ["covariates.tsv"],
    "covariates": ["age", "site", "age,twice,flat", "batch,site", "lone"],
    "categorical": ["batch"],
    "pcs": [1, 3, 30],
    "binary": ["auto", "auto", "auto", "auto", "none", "Y1"],
    "case": ["Y1=0"],
    "kinship": ["auto", "auto", "kinship.tsv", "none"],
    "kinship_genotypes": ["g.bed"],
    "kinship_variants": ["many.txt", "few.txt"],
    "norm": ["T", 3],
    "condition": ["auto", "few.txt", "none"],
    "splits": [1, 3],
    "min_cell": [1, 2, 50],
    "step_cm": [4, 500],
    "order": [2, 3],
    "with_": ["few.txt"],
    "max_r2": [0, 0.5, 1],
    "top": [1, 3, 40],
    "cutoff": [
        *("p:0.5", "p:1e-30", "bonferroni", "noise", "fp:2", "fwer:0.5"),
        *("ratio", "dcov", "nlogn", "score:1"),
    ],
    "permutations": [1, 5],
    "clump_r2": [0, 1],
    "clump_kb": [0, 2],
    "features": ["few.txt", "many.txt"],
    "folds": [2, 3],
    "holdout": [0.1, 0.5],
    "ssf": ["statistics"],
    "maf": [0, 0.2, 0.5],
    "mac": [1, 10],
    "geno": [0, 0.1],
    "mind": [0, 0.2],
    "keep": ["samples.txt"],
    "remove": ["samples.txt"],
    "extract": ["many.txt", "few.txt"],
    "exclude": ["few.txt"],
    "chr": ["1", "1-2", "X"],
    "chr_set": [22, 2, -3],
    "missing_values": ["NA,0"],
    "threads": [1, 2],
    "memory": ["2G"],
    "kernel": list(available_kernels()),
    "seed": [1, 2],
    "work_dir": ["work"],
    "shard": ["1/1"],
    "walltime": ["1h"],
    "summary": ["summary.json"],
    "pcs_out": ["components.tsv"],
}
# What goes with an option, so that it is not refused out of hand.
COMPANIONS = {
    "covariates": {"covar": "covariates.tsv"},
    "categorical": {"covar": "covariates.tsv"},
    "case": {"binary": "auto"},
    "kinship_genotypes": {"kinship": "auto"},
    "kinship_variants": {"kinship": "auto"},
    "kinship_solver": {"kinship": "auto"},
    "genetic_covariance": {"kinship": "auto"},
    "loco": {"kinship": "auto"},
    "leave_linked_out": {"kinship": "auto"},
    "permutations": {"cutoff": "fwer:0.5"},
    "min_cell": {"dominance": True},
    "cross": {"fill_calls": "flanking"},
    "step_cm": {"fill_calls": "flanking"},
    "clump_r2": {"clump": True},
    "clump_kb": {"clump": True},
    "shard": {"work_dir": "work"},
    "walltime": {"dry_run": True},
    "pcs_out": {"pcs": 2},
}
# How much more often than the others these are drawn. Most of the code lies behind them.
WEIGHTS = {
    "recommended": 7,
    "kinship_solver": 7,
    "missing_traits": 4,
    "dominance": 5,
    "covar": 3,
    "cross": 2,
    "intervals": 2,
    "binary": 3,
    "check": 3,
    "fill_calls": 3,
    "cutoff": 3,
    "genetic_covariance": 3,
    "leave_linked_out": 3,
    "independent": 2,
    "condition": 2,
    "method": 2,
    "case": 0.3,
    "dry_run": 0.3,
    "walltime": 0.1,
}
# Every run has the first few. The others are for other formats, or only take time.
NOT_DRAWN = {
    *("genotypes", "pheno", "output", "quiet"),
    *("format", "transposed", "id_column", "sheet", "decimal", "missing_calls", "calls", "dosage"),
    *("ploidy", "sample", "map", "position_unit", "clump_cm", "scheduler", "plots"),
}


def values_of(name, option):
    if name in VALUES:
        return VALUES[name]
    if isinstance(option.kind, Switch):
        return [True, True, True, False] if option.negatable else [True]
    assert isinstance(option.kind, Choice), f"Give {name} a line in VALUES."
    return [word for word in option.kind.words if word != option.default]


def one_of(rng, values):
    return values[rng.integers(len(values))]


def awkward_calls(rng, samples, variants):
    calls = linked_genotypes(rng, samples, variants, missing=one_of(rng, [0, 0, 0.02, 0.3]))
    oddities = [
        np.zeros(samples),
        np.full(samples, np.nan),
        np.arange(samples) == 0,
        np.where(np.arange(samples) < 3, np.arange(samples), np.nan),
        np.ones(samples),
    ]
    for oddity in oddities:
        if rng.random() < 0.3:
            calls[:, rng.integers(variants)] = oddity
    if rng.random() < 0.3:
        calls[1] = calls[0]  # twins
    if rng.random() < 0.1:
        calls[2] = np.nan
    return calls


def awkward_traits(rng, calls, count):
    samples = len(calls)
    first, last = np.nan_to_num(calls[:, [0, -1]]).T
    strength = one_of(rng, [0, 0.5, 20])
    traits = rng.normal(size=(samples, count)) + strength * (first + first * last)[:, None]
    shapes = [
        lambda y: y > np.median(y),
        lambda y: y >= np.sort(y)[-2],  # two cases
        lambda y: np.maximum(y, np.quantile(y, 0.8)),  # a large tie
        lambda y: y**3 * 1e6,
        lambda y: traits[:, 0],
        lambda y: first,
    ]
    for trait in range(min(count, 3)):
        if rng.random() < 0.4:
            traits[:, trait] = one_of(rng, shapes[:3] + shapes)(traits[:, trait])
    traits[rng.random(traits.shape) < one_of(rng, [0, 0, 0.15 / count])] = np.nan
    if count > 1 and rng.random() < 0.05:  # two traits that no sample shares
        traits[::2, 0] = traits[1::2, 1] = np.nan
    return traits


def write_covariates(rng, names):
    age = rng.normal(size=len(names))
    columns = {
        "IID": names,
        "age": age,
        "twice": 2 * age,
        "flat": np.ones(len(names)),
        "site": rng.choice(list("abc"), len(names)),
        "batch": rng.integers(3, 7, len(names)),
        "lone": ["x"] + ["y"] * (len(names) - 1),
    }
    pl.DataFrame(columns).write_csv("covariates.tsv", separator="\t")


def write_study(rng):
    """Returns the name of its genotypes."""
    traits = one_of(rng, MANY_TRAITS if rng.random() < SHARE_WITH_MANY else FEW_TRAITS)
    if not LONG_RUN:
        traits = min(traits, MOST_TRAITS_IN_THE_QUICK_RUN)
    samples = one_of(rng, [7, 15, 31, 33, 64, 65, 65, 101, 101, 150])
    variants = one_of(rng, [2, 3, 9, 9, 17, 17, 17, 33, 33])
    if traits in MANY_TRAITS and rng.random() < 0.5:
        samples += traits
    calls = awkward_calls(rng, samples, variants)
    chromosomes = one_of(rng, [["1"], ["1", "2", "3"], ["1", "2", "3"], ["1", "2", "X", "0"]])
    write_bed("g", calls, chrom=sorted(rng.choice(chromosomes, variants)))
    write_table("traits.tsv", awkward_traits(rng, calls, traits))

    names = [f"s{sample}" for sample in range(samples)]
    write_covariates(rng, names)
    families = np.arange(samples) // 3
    kinship = pl.DataFrame((np.eye(samples) + (families[:, None] == families)) / 2, names)
    kinship.insert_column(0, pl.Series("IID", names)).write_csv("kinship.tsv", separator="\t")
    Path("samples.txt").write_text("\n".join(names[::2]))
    Path("few.txt").write_text(f"V1\nV{variants}\n")
    Path("many.txt").write_text("\n".join(f"V{at}" for at in range(2, variants + 1)))
    places = pl.read_csv("g.bim", separator="\t", has_header=False, infer_schema=False)
    centimorgans = rng.choice([0, 0.5, 8, 30], variants).cumsum()
    places = pl.DataFrame({"marker": places[:, 1], "chr": places[:, 0], "cM": centimorgans})
    places.write_csv("map.csv")
    if rng.random() < 0.15:
        return write_table(
            "dosages.tsv", np.clip(calls + rng.normal(0, 0.1, calls.shape), 0, 2), "V"
        )
    return "g.bed"


def drawn_options(rng, command):
    offered = {name: x for name, x in OFFERED[command].items() if name not in NOT_DRAWN}
    weights = np.array([WEIGHTS.get(name, 1) for name in offered])
    is_drawn = rng.random(len(offered)) < OPTIONS_A_RUN * weights / weights.sum()
    chosen = {
        name: one_of(rng, values_of(name, option))
        for (name, option), drawn in zip(offered.items(), is_drawn, strict=True)
        if drawn or option.required
    }
    for name in list(chosen):
        chosen = COMPANIONS.get(name, {}) | chosen
    if chosen.get("fill_calls") == "flanking" or rng.random() < 0.2:
        chosen["map"] = "map.csv"
    return chosen


def allowed_options(rng, command):
    """Those that contradict each other are refused before any data are read, so draw again."""
    while True:
        options = drawn_options(rng, command)
        given = {name: x for name, x in options.items() if name in OPTIONS and name != "features"}
        with suppress(InputError):
            Settings.for_command(command, given | {"genotypes": ["g.bed"]})
            return options


def as_arguments(options):
    for name, value in options.items():
        if isinstance(value, bool):
            yield flag(name if value else f"no_{name}")
        else:
            yield f"{flag(name)}={value}"


def seeds():
    first, _, end = (LONG_RUN or str(QUICK_SEEDS)).rpartition("-")
    return range(int(first or 0), int(end))


def test_every_option_can_be_drawn():
    for command in COMMANDS:
        for name, option in OFFERED[command].items():
            assert name in NOT_DRAWN or values_of(name, option)


@pytest.mark.parametrize("seed", seeds())
def test_a_random_run_ends_in_a_table_or_a_refusal(seed):
    rng = np.random.default_rng(seed)
    genotypes = write_study(rng)
    command = rng.choice(list(COMMANDS), p=list(COMMANDS.values()))
    options = allowed_options(rng, command)
    line = [command, genotypes, "--pheno=traits.tsv", *as_arguments(options)]
    print("gencorr", *line)
    try:
        if "shard" in options and "dry_run" not in options:
            in_process(*line, "-q")
            line = ["merge", "work"]
        in_process(*line, "-o", "out", "-q")
    except InputError as refusal:
        print("Refused:", refusal.problem)
        return
    if "dry_run" in options:
        return
    path = Path("out", "models.tsv") if Path("out").is_dir() else Path("out")
    table = pl.read_csv(path, separator="\t", null_values="NA", infer_schema=False)
    if "P" in table.columns:
        assert table["P"].cast(float).drop_nulls().is_between(0, 1).all()
