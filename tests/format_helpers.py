"""What the tests of the genotype formats share."""

from pathlib import Path

import numpy as np
import reference
from helpers import (
    in_input_order,
)

from gencorr_cli.cohort.phenotypes import open_source
from gencorr_cli.messages import in_flags
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.services import open_services

EXPORTS = {
    "e.pgen": "--make-pgen",
    "e.vcf": "--export vcf vcf-dosage=DS-force",
    "e.vcf.gz": "--export vcf bgz vcf-dosage=DS-force",
    "e.bcf": "--export bcf vcf-dosage=DS-force",
    "e.bgen": "--export bgen-1.2 ref-first",
    "e.raw": "--export A",
    "e.traw": "--export Av",
}


def read(path, **options):
    """A source's variants, and its values with samples in rows."""
    settings = Settings.create(genotypes=[path], **options)
    with open_services("convert", settings) as services:
        source = open_source(settings.inputs, services.reading)
        return source.variants, source.matrix.read_values(np.arange(source.variants.height)).T


def told(path, **options):
    """What reading a source decided and warned of, as one text."""
    settings = Settings.create(genotypes=[path], **options)
    with open_services("convert", settings) as services:
        open_source(settings.inputs, services.reading)
        return "\n".join(
            [
                *services.log.decisions[str(path)],
                *(in_flags(x.message) for x in services.log.notices),
            ]
        )


def assert_counts_a(table, x, y, tolerance=1e-9):
    """Scores match, and signs and frequencies are those of whichever allele is printed."""
    table = in_input_order(table)
    counted = np.where((table["A1"] == "A").to_numpy(), x, 2 - x)
    assert set(table["A1"]) <= {"A", "G"}
    np.testing.assert_allclose(table["A1_FREQ"], np.nanmean(counted, axis=0) / 2, atol=tolerance)
    np.testing.assert_allclose(
        table["R_Y1"], [reference.effects(c[:, None], y)[0] for c in counted.T], atol=tolerance
    )
    np.testing.assert_allclose(
        table["SCORE"], [reference.score(c[:, None], y) for c in x.T], atol=tolerance
    )


def write_vcf(records, samples, name="v.vcf", version="4.3"):
    header = [f"##fileformat=VCFv{version}", '##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
    header += ['##FORMAT=<ID=DS,Number=A,Type=Float,Description="">', "##contig=<ID=1>"]
    header += [
        "\t".join(
            ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
            + [f"s{i}" for i in range(samples)]
        )
    ]
    Path(name).write_text(
        "\n".join(header + ["\t".join(record.split()) for record in records]) + "\n"
    )
    return name


AWKWARD = [
    "1 1 a G A,T . . . GT 0/1 1|2 2/2 0/0 ./. 1/1",
    "1 2 b G A . . . GT 0 1 0/1 . 1/1 0",
    "1 3 c G A . . . GT 0/. ./1 1/1 0|1 0/0 1|0",
]
NAN = np.nan
AWKWARD_COPIES = np.array(
    [[1, 1, 0, 0, NAN, 2], [0, 1, 2, 0, NAN, 0], [0, 2, 1, NAN, 2, 0], [NAN, NAN, 2, 1, 0, 1]]
).T
