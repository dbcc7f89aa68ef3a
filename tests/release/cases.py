"""The command lines and Python calls whose results each release has on record.

A recorded case is never edited or removed. The genotypes in inputs/ are made up. Those of g.bed
come from three populations, so that their first two components are well defined, and those of
kin.bed are siblings, with two causal variants and a causal pair.
"""

import numpy as np
import pandas as pd
import polars as pl

import gencorr_cli

BED = "g.bed --pheno traits.tsv"
SHARDED = f"interact {BED} --top 8 --cutoff fwer:0.2 --permutations 9 --work-dir work"
KIN = "kin.bed --pheno kin.tsv --covariates age,sex"
COMPLETE = f"{KIN} --traits A,B,C"
GAPS = f"{KIN} --traits GAPS_A,GAPS_B,GAPS_C --missing-traits keep"
CASES = f"{KIN} --traits GAPS_B,GAPS_C,SICK --missing-traits keep --binary auto"
EXACT, ITERATIVE = "--kinship auto", "--kinship auto --kinship-solver iterative"
# What --recommended stood for in a023723. The switch may come to mean more; these may not.
FOR_VARIANTS = (
    "--kinship auto --missing-traits keep --binary auto --joint-normalize --method omnibus "
    "--effects"
)
FOR_TUPLES = f"{FOR_VARIANTS} --condition auto --independent"
MIXED_TRAITS = f"{KIN} --traits GAPS_A,GAPS_B,GAPS_C,SICK"
SHARDED_KIN = f"interact {GAPS} {EXACT} --method joint --condition auto --top 5 --work-dir work"
NULL_MODELS = {
    "linear": COMPLETE,
    "gaps": GAPS,
    "binary": CASES,
    "mixed": f"{COMPLETE} {EXACT}",
    "mixed-gaps": f"{GAPS} {EXACT}",
    "mixed-binary": f"{CASES} {EXACT}",
    "iterative": f"{COMPLETE} {ITERATIVE}",
    "iterative-binary": f"{CASES} {ITERATIVE}",
}

# Each case's lines run in order, in a folder that holds the inputs.
COMMAND_LINES = {
    "screen": [f"screen {BED} -o out.tsv"],
    "screen-printed": [f"screen {BED} --top 5 --summary out.json"],
    "screen-csv": [f"screen {BED} --traits A..B --norm T --top 8 --out out.csv -q"],
    "screen-parquet": [f"screen {BED} --norm 3 --top 8 -o out.parquet"],
    "screen-joint": [f"screen {BED} --method joint --covar covariates.csv --top 8 -o out.tsv"],
    "screen-sirs": [f"screen {BED} --method sirs --top 8 -o out.tsv"],
    "screen-dcsis": [f"screen {BED} --method dcsis --traits A,B --covariates C --top 8 -o out.tsv"],
    "screen-pcs": [f"screen {BED} --pcs 2 --pcs-out pcs.tsv --top 8 -o out.tsv"],
    "screen-impute": [
        f"screen {BED} --missing-traits impute --rank-normalize --seed 4 --top 8 -o out.tsv"
    ],
    "screen-filters": [
        f"screen {BED} --maf 0.1 --mac 40 --geno 0.1 --mind 0.1 --keep samples.txt "
        "--exclude variants.txt --chr 1,3 -o out.tsv"
    ],
    "screen-lists": [f"screen {BED} --remove samples.txt --extract variants.txt -o out.tsv"],
    "screen-clump": [f"screen {BED} --clump --clump-r2 0.3 --clump-kb 900 --top 8 -o out.tsv"],
    "screen-iterate": [f"screen {BED} --iterate --splits 6 --top 12 -o out.tsv"],
    "screen-cutoffs": [
        f"screen {BED} --cutoff {rule} -o {rule.partition(':')[0]}.tsv"
        for rule in ("noise", "fp:2", "ratio", "dcov", "score:2.3", "fwer:0.1 --permutations 30")
    ],
    "screen-table": ["screen whole.csv --traits A,B,C --map map.tsv --cutoff nlogn -o out.tsv"],
    "screen-formats": [
        f"screen {given} --pheno traits.tsv --top 5 -o out{number}.tsv"
        for number, given in enumerate(
            [
                "g.vcf",
                "g.vcf --dosage --format vcf",
                "d.pgen",
                "d.bgen --sample d.sample",
                "g.raw",
                "g.hmp.txt",
                "turned.tsv --transposed",
                "values.csv --id-column IID --decimal point --missing-values NA",
            ]
        )
    ],
    "screen-by-order": ["screen bimbam.txt --pheno ordered.txt -o out.tsv"],
    "interact": [f"interact {BED} --top 30 -o out.tsv"],
    "interact-joint": [
        f"interact {BED} --method joint --pcs 2 --covar covariates.csv --covariates age --clump "
        "--top 8 -o out.tsv"
    ],
    "interact-unguarded": [
        f"interact {BED} --no-guards --norm T --kernel numpy --top 8 -o out.tsv"
    ],
    "interact-triples": [
        f"interact {BED} --order 3 --with variants.txt --max-r2 0.1 --top 8 -o out.tsv"
    ],
    "interact-values": ["interact values.csv --pheno traits.tsv --top 8 --threads 1 -o out.tsv"],
    "interact-cutoffs": [
        f"interact {BED} --cutoff {rule} --top 8 -o {rule.partition(':')[0]}.tsv"
        for rule in ("noise", "fp:2", "ratio")
    ],
    "interact-shards": [
        f"{SHARDED} --shard 1/2",
        f"{SHARDED} --shard 2/2",
        "merge work -o out.tsv",
    ],
    "interact-dry-run": [f"interact {BED} --dry-run --walltime 1h --memory 2G --summary out.json"],
    "fit": [f"fit {BED} --features features.txt --covar covariates.csv --folds 5 -o out"],
    "fit-tables": [
        f"screen {BED} --top 6 -o hits.tsv",
        f"interact {BED} --top 6 -o pairs.csv",
        f"fit {BED} --features hits.tsv pairs.csv --top 4 --raw-traits -o out",
        "report hits.tsv pairs.csv out -o report.html",
    ],
    "run": [f"run {BED} --top 8 --pcs 2 --holdout 0.2 --method joint -o out"],
    "convert": [
        "convert g.vcf --maf 0.2 -o calls",
        "convert values.csv --keep samples.txt -o kept",
    ],
    "simulate": [
        "simulate gwas --samples 20 --variants 30 --traits 2 --chromosomes 2 --block-size 3 "
        "--min-maf 0.1 --missing 0.02 --trait-correlation 0.3 --causal-variants 1 "
        "--causal-pairs 1 --effect 0.5 --seed 2 --format bed,csv -o sim"
    ],
    "study": ["study 1A 5A --replicates 2 --method gencorr,joint -o out.tsv"],
    # From a023723 on.
    **{
        f"screen-{name}": [
            f"screen {model} --method omnibus --effects --top 6 -o out.tsv",
            f"screen {model} --condition conditions.txt --independent --top 3 -o given.tsv",
        ]
        for name, model in NULL_MODELS.items()
    },
    **{
        f"interact-{name}": [f"interact {model} --method joint --effects --top 6 -o out.tsv"]
        for name, model in NULL_MODELS.items()
    },
    "screen-loco": [
        f"screen {COMPLETE} {solver} --loco --clump --cutoff p:0.01 -o out{number}.tsv"
        for number, solver in enumerate((EXACT, ITERATIVE))
    ],
    "screen-kinship-file": [
        "kinship kin.bed --keep kin-samples.txt -o out.tsv",
        f"screen {COMPLETE} --keep kin-samples.txt --kinship out.tsv --top 6 -o hits.tsv",
    ],
    "screen-mixed-iterate": [f"screen {COMPLETE} {EXACT} --iterate --splits 4 --top 8 -o out.tsv"],
    "screen-mixed-permutations": [
        f"screen {model} {EXACT} --method joint --cutoff fwer:0.2 --permutations 9 -o {name}.tsv"
        for name, model in (("complete", COMPLETE), ("binary", CASES))
    ],
    "screen-cross": ["screen cross.csv --method joint --clump --clump-cm 20 -o out.tsv"],
    "screen-recommended": [f"screen {MIXED_TRAITS} {FOR_VARIANTS} --top 8 -o out.tsv"],
    "interact-recommended": [
        f"interact {MIXED_TRAITS} {FOR_TUPLES} --top 3 -o out.tsv",
        "report out.tsv -o report.html",
    ],
    "interact-conditioned": [
        f"interact {COMPLETE} --condition auto --independent --clump --top 4 -o auto.tsv",
        f"interact {COMPLETE} --condition conditions.txt --cutoff p:1e-4 -o listed.tsv",
    ],
    "interact-iterative-independent": [
        f"interact {COMPLETE} {FOR_TUPLES} --kinship-solver iterative --top 3 -o out.tsv"
    ],
    "interact-mixed-triples": [
        f"interact {COMPLETE} {EXACT} --order 3 --with conditions.txt --top 5 -o out.tsv"
    ],
    "interact-mixed-shards": [
        f"{SHARDED_KIN} --shard 1/2",
        f"{SHARDED_KIN} --shard 2/2",
        "merge work -o out.tsv",
    ],
    "run-recommended": [f"run {COMPLETE} {FOR_TUPLES} --top 4 --folds 4 --splits 4 -o out"],
}


def _arrays():
    table = pl.read_csv("whole.csv", null_values="NA").drop_nulls()
    return table[:, 4:].to_numpy().astype(np.float64), table[:, 1:4].to_numpy()


def _fit_on_results():
    found = [scan("g", "traits.tsv", top=4) for scan in (gencorr_cli.screen, gencorr_cli.interact)]
    return gencorr_cli.fit("g", "traits.tsv", features=found, folds=4)


PYTHON_CALLS = {
    "python-arrays": lambda: gencorr_cli.screen(*_arrays(), top=8, norm=1.5),
    "python-polars": lambda: gencorr_cli.screen(
        pl.read_csv("whole.csv", null_values="NA"), ["A", "B"], covariates=["C"], top=8
    ),
    "python-pandas": lambda: gencorr_cli.interact(
        pd.read_csv("values.csv", index_col=0),
        pd.read_csv("traits.tsv", sep="\t", index_col="IID")[["A", "B"]],
        covar=pd.read_csv("covariates.csv"),
        method="joint",
        with_=["gene5"],
        top=8,
    ),
    "python-names": lambda: gencorr_cli.screen(
        "g", "A,C", pheno="traits.tsv", extract=["v5", "v62"], chr=[1, 3]
    ),
    "python-fit": _fit_on_results,
    "python-run": lambda: gencorr_cli.run(*_arrays(), top=6, splits=5, holdout=0.25, seed=3),
    # From a023723 on.
    "python-mixed": lambda: gencorr_cli.screen(
        "kin",
        ["GAPS_A", "SICK"],
        pheno="kin.tsv",
        kinship="auto",
        binary=["SICK"],
        case={"SICK": "control"},
        missing_traits="keep",
        effects=True,
        condition=["snp83"],
        top=5,
    ),
}
