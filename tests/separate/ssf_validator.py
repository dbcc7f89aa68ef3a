"""Gives --ssf's files to the standard's own tools. Usage: ssf_validator.py THEIR_BIN_FOLDER"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from bed_reader import to_bed

import gencorr_cli

CHECK_METADATA = """
import sys, yaml
from gwas_sumstats_tools.schema.metadata import SumStatsMetadata
entries = yaml.safe_load(open(sys.argv[1]))
assert entries.keys() <= SumStatsMetadata(**entries).dict().keys()
"""


def write_study(folder):
    """With gaps, cases, a P below the smallest float, every human chromosome and a scaffold."""
    rng = np.random.default_rng(0)
    names = [*map(str, range(1, 23)), "X", "Y", "MT", "GL000192.1"]
    x = rng.binomial(2, 0.3, (1000, 10 * len(names))).astype(float)
    variants = {
        "chromosome": np.repeat(names, 10),
        "bp_position": 1000 + np.arange(x.shape[1]),
        "sid": [f"rs{j + 1}" if j % 2 else f"probe{j}" for j in range(x.shape[1])],
        "allele_1": ["A"] * x.shape[1],
        "allele_2": ["G"] * x.shape[1],
    }
    to_bed(folder / "g.bed", x, variants)
    y = np.column_stack([x[:, 0] + rng.normal(0, 0.1, 1000), rng.random(1000) < 0.1])
    y[rng.random(y.shape) < 0.1] = np.nan
    gencorr_cli.screen(folder / "g.bed", y, missing_traits="keep", binary="auto", ssf=folder)
    return [folder / f"PHENO{trait}.tsv" for trait in (1, 2)]


def main(tools):
    with tempfile.TemporaryDirectory() as folder:
        for table in write_study(Path(folder)):
            validate = [tools / "gwas-ssf", "validate", "--min-rows=250", table]
            subprocess.run(validate, check=True, cwd=folder)
            subprocess.run(
                [tools / "python", "-c", CHECK_METADATA, f"{table}-meta.yaml"], check=True
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
