"""What must hold in every genotype format."""

import sys
from pathlib import Path

import numpy as np
import pytest
from format_helpers import AWKWARD, AWKWARD_COPIES, EXPORTS, assert_counts_a, read, write_vcf
from helpers import (
    gencorr,
    genotypes,
    tool,
    write_bed,
    write_table,
)

import gencorr_cli
from gencorr_cli import InputError


@pytest.mark.parametrize("name", EXPORTS)
def test_what_plink2_exports(data, name):
    tool("plink2", "--bfile", "g", *EXPORTS[name].split(), "--out", "e")
    if not name.endswith(("gen", "bcf")):
        name = Path(name).rename("known by content.txt")
    assert_counts_a(gencorr_cli.screen(name, "y.tsv").table, *data)


@pytest.mark.parametrize("name", EXPORTS)
def test_dosages(name):
    rng = np.random.default_rng(1)
    x, y = rng.integers(0, 17, (50, 12)) / 8, rng.normal(size=(50, 2))
    records = [
        f"1 {j + 1} V{j + 1} G A . . . DS " + " ".join(map(str, column))
        for j, column in enumerate(x.T)
    ]
    tool(
        "plink2", "--vcf", write_vcf(records, 50), "dosage=DS", *EXPORTS[name].split(), "--out", "e"
    )
    options = {"dosage": "cf" in name}
    assert_counts_a(
        gencorr_cli.screen(name, write_table("y.tsv", y), **options).table,
        x,
        y,
        1e-4 if "bgen" in name else 1e-9,
    )
    assert gencorr_cli.interact(name, "y.tsv", **options).summary["guards"]["on"]


@pytest.mark.parametrize("via", ["vcf", "bcf", "pgen"])
def test_multi_allelic_haploid_and_half_calls(via):
    name = write_vcf(AWKWARD, 6)
    if via == "bcf":
        tool("bcftools", "view", "-Ob", "-o", name := "e.bcf", "v.vcf")
    elif via == "pgen":
        tool(
            "plink2",
            "--vcf",
            name,
            "--vcf-half-call",
            "missing",
            "--make-pgen",
            "--out",
            name := "e",
        )
    variants, values = read(name)
    np.testing.assert_array_equal(values, AWKWARD_COPIES)
    assert variants["A1"].to_list() == ["A", "T", "A", "A"] and set(variants["A2"]) == {"G"}


@pytest.mark.parametrize("name", ["e.pgen", "e.vcf", "e.vcf.gz", "e.bcf", "e.bgen"])
def test_a_truncated_file_is_refused(name):
    write_bed("g", genotypes(np.random.default_rng(0), 200, 50))
    tool("plink2", "--bfile", "g", *EXPORTS[name].split(), "--out", "e")
    Path(name).write_bytes(Path(name).read_bytes()[:-60])
    assert name in gencorr("convert", name, "-o", "c", code=2).stderr


def test_a_missing_extra_prints_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyvcf2", None)
    with pytest.raises(InputError, match="pip install cyvcf2"):
        read(write_vcf(AWKWARD, 6))


@pytest.mark.parametrize("command", [gencorr_cli.screen, gencorr_cli.interact])
def test_several_files_act_as_one(command):
    rng = np.random.default_rng(0)
    x, y, rows = genotypes(rng, 45, 20, missing=0.05), rng.normal(size=(45, 2)), rng.permutation(45)
    write_bed("all", x)
    write_bed("one", x[:, :8])
    write_bed(
        "two",
        x[rows, 8:],
        [(f"s{i}", f"s{i}") for i in rows],
        [f"V{j}" for j in range(9, 21)],
        pos=list(range(9000, 21000, 1000)),
    )
    assert command(["one", "two.bed"], y).table.equals(command("all", y).table)
    write_bed("two", x[1:, 8:])
    with pytest.raises(InputError, match=r"two\.bed lacks 1 sample that would be analysed: s44"):
        command(["one", "two"], y)
