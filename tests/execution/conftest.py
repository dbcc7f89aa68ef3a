import pytest
from helpers import in_process


@pytest.fixture(scope="session")
def long_scan(tmp_path_factory):
    """The arguments of a scan that takes a few seconds, and its right output."""
    prefix = tmp_path_factory.mktemp("long") / "g"
    in_process(
        "simulate", "gwas", "--samples", 1000, "--variants", 10_000, "--traits", 12, "-o", prefix
    )
    arguments = ["interact", str(prefix), "--pheno", f"{prefix}.pheno.csv", "--top", "100"]
    in_process(*arguments, "-o", prefix.with_suffix(".tsv"))
    return arguments, prefix.with_suffix(".tsv").read_bytes()
