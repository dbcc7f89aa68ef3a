"""Writes one simulated data set, with its truth."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from gencorr_cli.arrays import Bytes, Floats
from gencorr_cli.errors import InputError
from gencorr_cli.files import Staging, check_file
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.kernels import calls as codec
from gencorr_cli.messages import mention
from gencorr_cli.options.simulation import GwasOptions
from gencorr_cli.results.genotype_files import write_bed
from gencorr_cli.results.table_files import write_table
from gencorr_cli.simulation import designs
from gencorr_cli.simulation.gwas import Gwas

TABLE_FORMATS = ("csv", "tsv", "parquet")
MOST_TABLE_CELLS = 6 * 10**8


def _sample_ids(count: int) -> list[str]:
    return [f"S{number:0{len(str(count))}}" for number in range(1, count + 1)]


def _family_ids(design: GwasOptions) -> list[str] | None:
    if design.family_size == 1:
        return None
    return [f"F{sample // design.family_size + 1}" for sample in range(design.samples)]


def _check_outputs(prefix: str, formats: Sequence[str], allowed: Sequence[str]) -> None:
    for name in formats:
        if name not in allowed:
            raise InputError(
                f"This design has no format {name}.", f"Choose from {', '.join(allowed)}."
            )
    for ending in (*formats, "pheno.csv", "truth.tsv"):
        check_file(Path(f"{prefix}.{ending}"))


def _companions(
    ids: list[str],
    names: Sequence[str],
    traits: Floats,
    terms: Sequence[tuple[int, ...]],
    slopes: Floats,
) -> dict[str, pl.DataFrame]:
    titles = [f"Y{number + 1}" for number in range(traits.shape[1])]
    truth = pl.DataFrame(
        {
            "KIND": ["variant" if len(term) == 1 else "pair" for term in terms],
            "ID_1": [names[term[0]] for term in terms],
            "ID_2": [names[term[1]] if len(term) > 1 else None for term in terms],
        }
        | {f"B_{title}": column for title, column in zip(titles, slopes.T, strict=True)}
    )
    pheno = pl.DataFrame({"IID": ids} | dict(zip(titles, traits.T, strict=True)))
    return {"pheno.csv": pheno, "truth.tsv": truth}


def _write_all(prefix: str, tables: dict[str, pl.DataFrame], staging: Staging) -> list[Path]:
    for ending, table in tables.items():
        write_table(table, Path(f"{prefix}.{ending}"), staging)
    return [Path(f"{prefix}.{ending}") for ending in tables]


def _write_calls(
    codes: Bytes, ids: list[str], names: list[str], path: Path, staging: Staging
) -> None:
    """`codes` is variants x samples. Text is joined here, as polars is slow on wide tables."""
    if path.suffix == ".parquet":
        calls = pl.DataFrame(dict(zip(names, np.array([2, -1, 1, 0], np.int8)[codes], strict=True)))
        write_table(
            calls.select(pl.Series("IID", ids), pl.when(pl.all() >= 0).then(pl.all())),
            path,
            staging,
        )
        return
    delimiter = "," if path.suffix == ".csv" else "\t"
    cells = np.array([delimiter + call for call in "2?10"], "S2")
    with staging.open(path) as stream:
        stream.write(delimiter.join(["IID", *names]).encode() + b"\n")
        for name, row in zip(ids, codes.T, strict=True):
            stream.write(name.encode() + cells[row].tobytes().replace(b"?", b"NA") + b"\n")


def write_gwas(design: GwasOptions, prefix: str, formats: Sequence[str], seed: int) -> list[Path]:
    _check_outputs(prefix, formats, ("bed", *TABLE_FORMATS))
    table_formats = [name for name in formats if name != "bed"]
    if table_formats and design.samples * design.variants > MOST_TABLE_CELLS:
        raise InputError(
            "This design is too large to write as a table.", f"Use {mention('format', 'bed')}."
        )
    gwas, ids = Gwas(design, seed), _sample_ids(design.samples)
    variants, written, tables = gwas.variants(), [], {}
    names = variants["ID"].to_list()
    chunks = list(gwas.code_chunks()) if table_formats else gwas.code_chunks()
    with Staging() as staging:
        if "bed" in formats:
            samples = Samples(len(ids), ids, _family_ids(design))
            written = write_bed(prefix, samples, variants, map(codec.pack_codes, chunks), staging)
        if table_formats:
            codes = np.vstack(list(chunks))
            tables = {"map.tsv": variants.select("ID", "CHROM", "POS")}
            for ending in table_formats:
                written.append(Path(f"{prefix}.{ending}"))
                _write_calls(codes, ids, names, written[-1], staging)
        tables |= _companions(ids, names, gwas.traits().round(6), gwas.terms, gwas.slopes.round(6))
        return written + _write_all(prefix, tables, staging)


def write_design(name: str, prefix: str, formats: Sequence[str], seed: int) -> list[Path]:
    """The first replicate that `study` draws with this seed."""
    _check_outputs(prefix, formats, TABLE_FORMATS)
    draw = designs.draw(name, designs.replicate_random(name, seed, 0))
    ids = _sample_ids(len(draw.traits))
    names = [f"X{number + 1}" for number in range(len(draw.features))]
    table = pl.DataFrame({"IID": ids} | dict(zip(names, draw.features, strict=True)))
    tables = dict.fromkeys(formats, table) | _companions(
        ids, names, draw.traits, draw.terms, draw.slopes
    )
    with Staging() as staging:
        return _write_all(prefix, tables, staging)
