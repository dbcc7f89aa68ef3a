"""Which variants are candidates, by their names and places alone."""

import polars as pl

from gencorr_cli.cohort.chromosomes import notify_of_plink_numbers, on_chromosomes
from gencorr_cli.cohort.ledger import Ledger, require_features
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.source import Source, name_variants
from gencorr_cli.inputs.tables.id_lists import listed_variants
from gencorr_cli.options.inputs import FilterOptions


def select_variants(
    source: Source, filters: FilterOptions, reading: Reading
) -> tuple[pl.DataFrame, Ledger]:
    """All the variants with their final names and places, and which of them take part."""
    has_alleles = source.coding.genotypes or source.coding.packed
    if (filters.maf or filters.mac) and not has_alleles:
        raise InputError(
            f"--maf and --mac need genotypes, and {source.label} holds other values.",
            "Leave them out, or code the table as 0, 1 and 2.",
        )
    variants = source.variants
    if reading.options.map is not None or reading.options.position_unit is not None:
        from gencorr_cli.inputs.map_file import place_variants

        variants = place_variants(variants, reading)
    variants = name_variants(variants, reading.notify)
    ledger = Ledger(variants.height)
    if filters.extract is not None:
        ledger.drop("not_extracted", ~listed_variants(filters.extract, variants, reading))
    if filters.exclude is not None:
        ledger.drop("excluded", listed_variants(filters.exclude, variants, reading))
    if filters.chr_set is None:
        notify_of_plink_numbers(variants["CHROM"], source.label, reading.notify)
    if filters.chr:
        chosen = on_chromosomes(variants["CHROM"], filters.chr, filters.chr_set, reading.notify)
        ledger.drop("chromosome", ~chosen)
    require_features(ledger.counts(), 1, source.label)
    return variants, ledger
