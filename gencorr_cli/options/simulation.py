"""The options of `simulate` and `study`."""

from dataclasses import dataclass

from gencorr_cli import limits
from gencorr_cli.options.declaration import SIMULATION, option
from gencorr_cli.options.kinds import CommaSeparated, Number, Several, Text, Whole


@dataclass(frozen=True)
class SimulateOptions:
    design: str = option(
        Text(),
        "DESIGN",
        "Give gwas for genotypes with linkage, or one of the paper's designs 1A to 5C.",
        required=True,
        positional=True,
    )
    format: str | None = option(
        CommaSeparated(),
        "A,B",
        "Write the features as any of bed, csv, tsv and parquet. Default: bed for gwas, and csv "
        "for the paper's designs.",
    )


@dataclass(frozen=True)
class GwasOptions:
    samples: int = option(
        Whole(5, limits.SAMPLES), "N", "Simulate N samples.", default=500, panel=SIMULATION
    )
    variants: int = option(
        Whole(1, limits.VARIANTS), "N", "Simulate N variants.", default=2000, panel=SIMULATION
    )
    traits: int = option(
        Whole(1, limits.TRAITS), "N", "Simulate N traits.", default=4, panel=SIMULATION
    )
    chromosomes: int = option(
        Whole(1, 10_000),
        "N",
        "Spread the variants over N chromosomes.",
        default=5,
        panel=SIMULATION,
    )
    block_size: int = option(
        Whole(1, 10_000),
        "N",
        "Link the variants in blocks of N; 1 leaves them unlinked.",
        default=10,
        panel=SIMULATION,
    )
    min_maf: float = option(
        Number(0, 0.5),
        "X",
        "Draw allele frequencies evenly between X and 0.5.",
        default=0.02,
        panel=SIMULATION,
    )
    missing: float = option(
        Number(0, 0.9),
        "X",
        "Leave this share of the calls missing.",
        default=0.01,
        panel=SIMULATION,
    )
    trait_correlation: float = option(
        Number(-0.99, 0.99),
        "X",
        "Give neighbouring traits a correlation of X.",
        default=0.5,
        panel=SIMULATION,
    )
    causal_variants: int = option(
        Whole(0, limits.VARIANTS),
        "N",
        "Plant N variants with an effect of their own.",
        default=3,
        panel=SIMULATION,
    )
    causal_pairs: int = option(
        Whole(0, limits.VARIANTS),
        "N",
        "Plant N pairs of variants that interact.",
        default=2,
        panel=SIMULATION,
    )
    effect: float = option(
        Number(0, 1000),
        "X",
        "Give each planted cause this effect, as a squared Mahalanobis distance over the traits.",
        default=0.2,
        panel=SIMULATION,
    )
    family_size: int = option(
        Whole(1, limits.SAMPLES),
        "N",
        "Make the samples full siblings, in families of N.",
        default=1,
        panel=SIMULATION,
    )
    heritability: float = option(
        Number(0, 1),
        "X",
        "Give this share of each trait's variance, beside the planted causes, to small effects of "
        "all variants on the first half of the chromosomes. The other half then has no cause.",
        default=0.0,
        panel=SIMULATION,
    )
    epistasis: float = option(
        Number(0, 1),
        "X",
        "Give a further share of the variance to small interactions of many pairs on those "
        "chromosomes.",
        default=0.0,
        panel=SIMULATION,
    )


@dataclass(frozen=True)
class StudyOptions:
    designs: tuple[str, ...] = option(
        Several(is_path=False),
        "DESIGN...",
        "Give any of the paper's designs 1A to 5C, or all.",
        default=(),
        required=True,
        positional=True,
    )
    replicates: int = option(Whole(1, 1_000_000), "N", "Draw each design N times.", default=400)
    method: tuple[str, ...] = option(
        Several(is_path=False),
        "A,B",
        "Compare these of gencorr (both norms), gencorr-f, gencorr-t, joint, sirs and dcsis. "
        "Default: all that apply.",
        default=(),
    )
