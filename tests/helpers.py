"""Makes inputs and runs programs for the tests, without the package's own writers."""

import gzip
import io
import json
import os
import re
import shutil
import subprocess
import sys
import time
from itertools import combinations, takewhile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import reference

ROOT = Path(__file__).parents[1]
SAMPLE = ROOT / "sample_data" / "sample"
SAMPLE_INPUTS = [f"{SAMPLE}.bed", "--pheno", f"{SAMPLE}.pheno.csv"]
GENCORR = [sys.executable, "-m", "gencorr_cli"]
NMRI_TRAITS = ["SBP", "DBP", "MAP", "HDL", "CHL", "TRI", "GLU"]
HS_TRAITS = [f"Biochem.{x}" for x in ("HDL", "Tot.Cholesterol", "Triglycerides", "Glucose")]
GEMMA_EXAMPLES = Path("/usr/share/doc/gemma/example")


def gencorr(*arguments, code=0, **options):
    done = subprocess.run(
        [*GENCORR, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    assert "\ufdd0" not in done.stdout + done.stderr, "an option was mentioned and not spelled out"
    return done


def read_tsv(source):
    source = io.StringIO(source) if "\n" in str(source) else source
    return pl.read_csv(source, separator="\t", null_values="NA", infer_schema_length=None)


def _lacking(what):
    if os.environ.get("GENCORR_REQUIRE_TOOLS"):
        pytest.fail(f"{what} is not installed")
    pytest.skip(f"{what} is not installed; see `make system-packages`")


def tool_path(name):
    return shutil.which(name) or _lacking(name)


def tool(name, *arguments):
    done = subprocess.run([tool_path(name), *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def real_data(name):
    if "GENCORR_REAL_DATA" not in os.environ:
        pytest.skip("GENCORR_REAL_DATA is unset")
    return Path(os.environ["GENCORR_REAL_DATA"]) / name


def gemma_example(name):
    if not (GEMMA_EXAMPLES / name).exists():
        _lacking("gemma-doc")
    return GEMMA_EXAMPLES / name


def unpack_mouse_hs1940():
    for ending in ("bed", "bim", "fam"):
        packed = gemma_example(f"mouse_hs1940.{ending}.gz")
        Path(f"mouse_hs1940.{ending}").write_bytes(gzip.decompress(packed.read_bytes()))
    return "mouse_hs1940"


def genotypes(rng, n, p, missing=0.0, lowest=0.1):
    x = rng.binomial(2, rng.uniform(lowest, 1 - lowest, p), (n, p)).astype(float)
    x[rng.random(x.shape) < missing] = np.nan
    return x


def linked_genotypes(rng, n, p, missing=0.0):
    """Near copies of one of the last few variants, with exact copies and mirror images."""
    x = genotypes(rng, n, p, lowest=0.2)
    for at in range(1, p):
        redrawn = rng.random(n) < rng.choice([0, 0.01, 0.05, 0.3, 1])
        parent = x[:, max(at - rng.choice([1, 1, 2, 7, 32, 40]), 0)]
        x[:, at] = np.where(redrawn, x[:, at], 2 - parent if rng.random() < 0.3 else parent)
    x[rng.random(x.shape) < missing] = np.nan
    return x


def pack_rows(rows):
    codes = np.select([rows == 2, rows == 1, rows == 0], [0, 2, 3], 1).astype(np.uint8)
    codes = np.pad(codes, ((0, 0), (0, -codes.shape[1] % 4)))
    return codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6


def write_bed(prefix, x, samples=None, ids=None, chrom=None, pos=None):
    """Samples are (FID, IID); by default s0, s1, ... and variants V1, V2, ... counting A."""
    n, p = x.shape
    samples = samples or [(f"s{i}", f"s{i}") for i in range(n)]
    ids = ids or [f"V{j + 1}" for j in range(p)]
    chrom, pos = chrom or ["1"] * p, pos or [1000 * (j + 1) for j in range(p)]
    Path(f"{prefix}.bed").write_bytes(b"\x6c\x1b\x01" + pack_rows(x.T).tobytes())
    bim = (f"{c}\t{name}\t0\t{at}\tA\tG\n" for c, name, at in zip(chrom, ids, pos, strict=True))
    Path(f"{prefix}.bim").write_text("".join(bim))
    Path(f"{prefix}.fam").write_text("".join(f"{f}\t{i}\t0\t0\t2\t-9\n" for f, i in samples))
    return f"{prefix}.bed"


def write_table(path, values, prefix="Y", ids=None, plink=False):
    ids = ids or [f"s{i}" for i in range(len(values))]
    rows = [["FID"] * plink + ["IID"] + [f"{prefix}{m + 1}" for m in range(values.shape[1])]]
    for name, row in zip(ids, values.tolist(), strict=True):
        rows.append(
            [name] * (1 + plink) + ["NA" if v != v else repr(v).removesuffix(".0") for v in row]
        )
    separator = "," if str(path).endswith(".csv") else "\t"
    Path(path).write_text("".join(separator.join(row) + "\n" for row in rows))
    return str(path)


def members_of(table):
    """Each row's variants, named V1, V2, ..., as column numbers."""
    ids = table.select(pl.col(r"^ID(_\d)?$"))
    return [tuple(int(name[1:]) - 1 for name in row) for row in ids.rows()]


def in_input_order(table):
    return table.sort(pl.col("ID").str.extract(r"(\d+)").cast(int))


def assert_is_top(table, expected, top, column="SIGNAL"):
    """The table holds exactly the best `top` of {members: value}, in order."""
    members, values = members_of(table), table[column].to_numpy()
    best = np.sort(list(expected.values()))[::-1][:top]
    assert len(set(members)) == len(members) == len(best)
    np.testing.assert_allclose(values, best, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(values, [expected[each] for each in members], rtol=1e-9, atol=1e-9)
    ordered = sorted(zip(-values, members, strict=True))
    assert [each for _, each in ordered] == members


def warnings_of(result):
    return "\n".join(result.summary["warnings"])


def in_process(*arguments):
    """Runs a command without the cost of a new Python. Errors are raised, not printed."""
    from gencorr_cli.cli.app import run_command

    run_command(list(map(str, arguments)))


def summary_of(table):
    return json.loads(Path(table).with_suffix(".summary.json").read_text())


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


def shell(script, **variables):
    """Runs a script from the docs, with this environment's gencorr first on the path."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path} | variables
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, script + done.stderr
    return done


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.01)


def planted(order):
    rng = np.random.default_rng(order)
    x = genotypes(rng, 500, 300 if order == 1 else 40, lowest=0.3)
    truth = [(0,), (1,), (2,)] if order == 1 else [(0, 1), (2, 3), (4, 5)]
    terms = np.column_stack([reference.standardized(x)[:, t].prod(axis=1) for t in truth])
    return x, terms + rng.normal(0, 0.6, (500, 3)), truth


def product_test(model, members, detail=None):
    """A model's test of each row's product. `members` is rows x order x samples."""
    from gencorr_cli.hypotheses import Block
    from gencorr_cli.nulls.null_model import Detail
    from gencorr_cli.nulls.score_test import score_test

    order = members.shape[1]
    subsets = [x for size in range(1, order + 1) for x in combinations(range(order), size)]
    columns = np.stack([members[:, subset].prod(axis=1) for subset in subsets], axis=1)
    return score_test(model, Block(columns, 1), detail or Detail.NONE)


def effect_covariance(tests):
    """Of the first row's effects on the traits."""
    errors = tests.estimates.errors[0, :, 0]
    return tests.estimates.correlations[0] * np.outer(errors, errors)


def slow(value):
    """A test's parameter that only `make test-slow` runs."""
    return pytest.param(value, marks=pytest.mark.slow)


def undo(correction, monkeypatch):
    """Brings back what release a023723 did, for a result that has been corrected since."""
    from gencorr_cli.nulls.iterative import iterative_fitting
    from gencorr_cli.search import conditioning

    if correction == "deflated pairs":
        monkeypatch.setattr(iterative_fitting, "pair_inflation", lambda *_: np.ones(1))
    elif correction == "dominance":
        entering = conditioning._entering

        def counts_alone(*arguments):
            return takewhile(lambda term: not term[1], entering(*arguments))

        monkeypatch.setattr(conditioning, "_entering", counts_alone)
    else:
        raise ValueError(correction)
