"""Times whole processes, and makes the inputs that they run on."""

import gzip
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

FOLDER = Path(os.environ.get("GENCORR_BENCH_DIR", Path(__file__).parents[1] / "build" / "bench"))
GENCORR = [sys.executable, "-m", "gencorr_cli"]
GEMMA_EXAMPLES = Path("/usr/share/doc/gemma/example")
THREADS, REPEATS = 2, 3
MATRIX_PRODUCT = """
import time, numpy as np
a = np.ones((4096, 4096), np.float32)
def once():
    start = time.perf_counter(); a @ a
    return 4096**3 / (time.perf_counter() - start)
print(max(once() for _ in range(5)))
"""
# A child of this large process would inherit its peak memory; a child of a small one does not.
LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - start, usage.ru_maxrss / 1024)
sys.exit(status != 0)
"""


@dataclass(frozen=True, order=True)
class Timing:
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:.0f} MB"


def once(*command: object) -> Timing:
    FOLDER.mkdir(parents=True, exist_ok=True)
    launch = [sys.executable, "-S", "-c", LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, cwd=FOLDER, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(launch[4:])} failed:\n{done.stdout}{done.stderr}")
    return Timing(*map(float, done.stdout.split()[-2:]))


@cache
def timed(*command: object) -> Timing:
    """The fastest of a few runs; of one, if it takes over twenty seconds."""
    first = once(*command)
    return min([first, *(once(*command) for _ in range(REPEATS - 1) if first.seconds < 20)])


def gencorr(command: str, data: str, *options: object, threads: int = THREADS) -> Timing:
    pheno = () if "--pheno" in options else ("--pheno", f"{data.partition('.')[0]}.pheno.tsv")
    return timed(*GENCORR, command, data, *pheno, "--threads", threads, "-o", "out.tsv", *options)


@cache
def int8_limit() -> float:
    """Four times the multiply-adds a second of NumPy's float32 matrix product."""
    time.sleep(1)
    threads = os.environ | {"OPENBLAS_NUM_THREADS": str(THREADS)}
    return 4 * float(subprocess.check_output([sys.executable, "-c", MATRIX_PRODUCT], env=threads))


def write_samples(name: str, ending: str, columns: dict[str, np.ndarray]) -> None:
    fam = pl.read_csv(FOLDER / f"{name}.fam", separator="\t", has_header=False)
    table = pl.DataFrame({"FID": fam[:, 0], "IID": fam[:, 1], **columns})
    table.fill_nan(None).write_csv(FOLDER / f"{name}.{ending}", separator="\t", null_value="NA")


@cache
def simulated(
    samples: int, variants: int, traits: int = 7, missing: float = 0, form: str = "bed"
) -> str:
    """Unlinked variants that the guards keep, with traits and covariates that PLINK reads too."""
    name = f"n{samples}-p{variants}-q{traits}-m{round(100 * missing)}-{form}"
    if not (FOLDER / f"{name}.covar.tsv").exists():
        shape = ("--samples", samples, "--variants", variants, "--traits", traits)
        kind = ("--block-size", 1, "--min-maf", 0.12, "--missing", missing)
        formats = ",".join({"bed", form})
        once(*GENCORR, "simulate", "gwas", *shape, *kind, "--format", formats, "-o", name)
        pheno = pl.read_csv(FOLDER / f"{name}.pheno.csv").select(r"^Y\d+$")
        write_samples(name, "pheno.tsv", {x.name: x.to_numpy() for x in pheno})
        noise = np.random.default_rng(0).normal(size=(10, samples))
        write_samples(name, "covar.tsv", {f"C{at}": row for at, row in enumerate(noise)})
    return name


def _traits_with_gaps(name: str) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(1)
    traits = pl.read_csv(FOLDER / f"{name}.pheno.tsv", separator="\t").select(r"^Y\d+$")
    return {x.name: np.where(rng.random(len(x)) < 0.15, np.nan, x.to_numpy()) for x in traits}


def with_gaps(name: str) -> str:
    write_samples(name, "gaps.tsv", _traits_with_gaps(name))
    return f"{name}.gaps.tsv"


def with_cases(name: str) -> str:
    """Three of the traits with gaps, with their highest tenth as cases, coded 1 and 2."""
    first_three = list(_traits_with_gaps(name).items())[:3]
    cases = {
        trait: 1.5 + np.sign(y - np.nanquantile(y, 0.9) - 1e-12) / 2 for trait, y in first_three
    }
    write_samples(name, "cases.tsv", cases)
    return f"{name}.cases.tsv"


def gemma_mice() -> str:
    """GEMMA's own example, as Debian's gemma-doc installs it."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    for ending in ("bed", "bim", "fam"):
        packed = GEMMA_EXAMPLES / f"mouse_hs1940.{ending}.gz"
        (FOLDER / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    return "mouse_hs1940"


def with_dosages(name: str) -> str:
    """A .pgen of PLINK 2's dummy dosages, for the samples and traits of `name`."""
    samples, variants = (int(part[1:]) for part in name.split("-")[:2])
    if not (FOLDER / f"{name}.pgen").exists():
        dummy = ("--dummy", samples, variants, "dosage-freq=1", "--seed", 1, "--threads", 1)
        once("plink2", *dummy, "--make-pgen", "--out", name)
        ids = pl.read_csv(FOLDER / f"{name}.pheno.tsv", separator="\t").select("FID", "IID")
        ids.rename({"FID": "#FID"}).write_csv(FOLDER / f"{name}.psam", separator="\t")
    return f"{name}.pgen"


def exported(name: str, ending: str, dosages: bool = False) -> str:
    """The same samples in VCF or BGEN, as PLINK 2 writes them. Dosages are its dummy ones."""
    out = f"{name}.dosages" if dosages else name
    if not (FOLDER / f"{out}.{ending}").exists():
        source = (
            ("--pfile", with_dosages(name).removesuffix(".pgen")) if dosages else ("--bfile", name)
        )
        form = ("vcf", "bgz", "id-paste=iid") if ending == "vcf.gz" else ("bgen-1.2", "ref-first")
        once("plink2", *source, "--export", *form, "--out", out)
    return f"{out}.{ending}"


@cache
def siblings(samples: int, epistasis: float = 0) -> str:
    """In families of ten. Their three traits have no cause on chromosomes 11 to 20."""
    name = f"siblings-n{samples}-e{round(100 * epistasis)}"
    if not (FOLDER / f"{name}.pheno.tsv").exists():
        shape = ("--samples", samples, "--variants", 19_000, "--traits", 3, "--chromosomes", 20)
        causes = ("--heritability", 0.5, "--epistasis", epistasis)
        causes += ("--causal-variants", 0, "--causal-pairs", 0)
        kind = ("--family-size", 10, "--missing", 0)
        once(*GENCORR, "simulate", "gwas", *shape, *causes, *kind, "-o", name)
        pheno = pl.read_csv(FOLDER / f"{name}.pheno.csv").select(r"^Y\d+$")
        write_samples(name, "pheno.tsv", {x.name: x.to_numpy() for x in pheno})
    return name
