"""Options that say how traits are modelled, and how features are ranked, kept and fitted."""

from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any

from gencorr_cli.messages import mention
from gencorr_cli.options.data import AUTOMATIC, NONE
from gencorr_cli.options.declaration import (
    FITTING,
    KEEPING,
    MACHINE,
    OUTPUT,
    RANKING,
    TRAITS,
    TUPLES,
    option,
    switch,
)
from gencorr_cli.options.kinds import (
    Assignments,
    Choice,
    FileOrIds,
    FilePath,
    IdsOrWord,
    Names,
    Number,
    Parsed,
    Several,
    Whole,
)
from gencorr_cli.options.parsing import CutoffRule, parse_cutoff, parse_norm

MAX_ORDER = 6
MIN_CELL = 5


class Method(StrEnum):
    """What ranks the rows."""

    GENCORR = auto()
    JOINT = auto()
    OMNIBUS = auto()
    SIRS = auto()
    DCSIS = auto()

    @property
    def is_test(self) -> bool:
        return self in (Method.JOINT, Method.OMNIBUS)

    @property
    def is_rival(self) -> bool:
        """The screens that the paper compares GenCorr with."""
        return self in (Method.SIRS, Method.DCSIS)


@dataclass(frozen=True)
class TraitOptions:
    binary: tuple[str, ...] | None = option(
        Names(),
        "auto|A,B",
        "Fit a logistic model to these traits of cases and controls. Give auto for every trait "
        "with two values, or none.",
        panel=TRAITS,
    )
    case: tuple[str, ...] | None = option(
        Assignments(),
        "TRAIT=VALUE",
        "Say which value of a binary trait marks a case. Default: the larger number, or a word "
        "such as case, affected or yes.",
        panel=TRAITS,
    )
    joint_normalize: bool = switch(
        "Rank-normalize each trait, and then pull in the samples that are extreme in the traits "
        "taken together, which would make the P of pairs too small.",
        panel=TRAITS,
        negatable=True,
    )

    @property
    def finds_binary(self) -> bool:
        return self.binary == (AUTOMATIC,)

    @property
    def has_binary(self) -> bool:
        return self.binary not in (None, (NONE,))

    @property
    def named_binary(self) -> tuple[str, ...]:
        is_a_list = self.has_binary and not self.finds_binary
        return self.binary if self.binary and is_a_list else ()

    @property
    def case_values(self) -> dict[str, str]:
        parts = (item.rpartition("=") for item in self.case or ())
        return {name.strip(): value.strip() for name, _, value in parts}


@dataclass(frozen=True)
class EffectOptions:
    effects: bool = switch(
        "Add each trait's effect, its standard error, its P and its number of samples.",
        panel=OUTPUT,
        negatable=True,
    )
    match_errors: bool = switch(
        "Write the standard errors at which each BETA / SE has its trait's own P, as a "
        "meta-analysis assumes. They can differ for a binary trait, or one with a large tie.",
        panel=OUTPUT,
        negatable=True,
    )
    ssf: str | None = option(
        FilePath(),
        "DIR",
        "Write every variant's effects into this folder, as a GWAS-SSF file for each trait.",
        panel=OUTPUT,
        changes_result=False,
        for_the_merge=True,
    )


@dataclass(frozen=True)
class RankingOptions:
    method: Method = option(
        Choice(tuple(Method)),
        "NAME",
        "Rank by the paper's score (gencorr), by the joint test of all traits (joint), or by a "
        "test that also suits an effect on one trait or on all alike (omnibus). Single features "
        "can also be ranked by the rival screens sirs and dcsis.",
        default=Method.GENCORR,
        panel=RANKING,
    )
    norm: str = option(
        Parsed(parse_norm, "str | float"),
        "K",
        "Combine the traits in GenCorr's score by this norm: F (root of the sum of squares), T "
        "(sum of absolute values), or any power of at least 1.",
        default="F",
        panel=RANKING,
    )
    top: int | None = option(
        Whole(1, 10**15),
        "N",
        "Keep the best N rows. Default: every variant, or 1,000 tuples, or 20 with "
        f"{mention('independent')}.",
        panel=KEEPING,
    )

    @property
    def power(self) -> float:
        """The norm as a number."""
        return parse_norm(self.norm)

    @property
    def by_test(self) -> bool:
        return self.method.is_test

    @property
    def omnibus(self) -> bool:
        return self.method is Method.OMNIBUS


@dataclass(frozen=True)
class DominanceOptions:
    dominance: bool = switch(
        "Test genotypes as three classes: a variant's count with its heterozygotes, or the four "
        "products of those in a pair. The joint test then ranks by default.",
        panel=RANKING,
    )
    min_cell: int | None = option(
        Whole(1, 10**6),
        "N",
        f"With {mention('dominance')}, let no genotype, or combination of two, give a small P by "
        f"itself if it has under N samples. Default: {MIN_CELL}, or 1 with {mention('no_guards')}.",
        panel=RANKING,
    )


@dataclass(frozen=True)
class IntervalOptions:
    intervals: bool = switch(
        "Give each significant locus its LOD, its 1.5-LOD support interval, and the share of each "
        f"trait's variance that it explains. It turns {mention('independent')} on.",
        panel=OUTPUT,
    )


@dataclass(frozen=True)
class CutoffOptions:
    cutoff: str | None = option(
        Parsed(parse_cutoff, "str | float"),
        "RULE",
        "Keep the rows that pass a rule: p:X or just X (a P of at most X), bonferroni (0.05 over "
        "the number of tests), fwer:A (a family-wise error rate of A), fp:F (F false "
        "rows expected), score:C (a SCORE above C), noise (better than pure noise), ratio (above "
        "the sharpest drop), dcov (while distance covariance rises) or nlogn (2n / ln n rows).",
        panel=KEEPING,
    )
    permutations: int | None = option(
        Whole(1, 1_000_000),
        "N",
        f"Find the level of {mention('cutoff', 'fwer')} or fp from N scans of traits without any "
        "effect. Default: for fwer, 1,000 (variants) or 100 (tuples); for fp, 20.",
        panel=KEEPING,
    )

    @property
    def rule(self) -> CutoffRule | None:
        return parse_cutoff(self.cutoff) if self.cutoff else None


@dataclass(frozen=True)
class ClumpOptions:
    clump: bool = switch(
        "Fold each row into a better one whose variants are nearby and closely linked to its own. "
        f"One signal can still fill several rows; {mention('independent')} prevents that.",
        panel=KEEPING,
    )
    clump_r2: float = option(
        Number(0, 1),
        "X",
        f"With {mention('clump')}, count two variants as linked when their r2 is at least X.",
        default=0.5,
        panel=KEEPING,
    )
    clump_kb: float = option(
        Number(0, 1e9),
        "KB",
        f"With {mention('clump')}, count two variants as nearby within this many kilobases.",
        default=5000.0,
        panel=KEEPING,
    )
    clump_cm: float = option(
        Number(0, 10_000),
        "CM",
        f"With {mention('clump')} and a map in cM, count two variants as nearby within this many "
        "cM.",
        default=30.0,
        panel=KEEPING,
    )


@dataclass(frozen=True)
class SignalOptions:
    """What tells one signal from the echoes of another."""

    condition: Any = option(
        IdsOrWord((AUTOMATIC, NONE)),
        "auto|FILE",
        "Adjust for the additive effects of the variants listed in FILE. Give auto to choose the "
        "additive and dominance effects that could pass for an interaction, or none.",
        panel=RANKING,
    )
    independent: bool = switch(
        "Keep one row for each independent signal, by testing each row again given those above it.",
        panel=KEEPING,
        negatable=True,
    )
    check: bool = switch(
        "Test the significant rows, and at least the first 20, against simpler causes, such as "
        "missing calls, dominance or ancestry.",
        panel=KEEPING,
        negatable=True,
    )

    @property
    def finds_conditions(self) -> bool:
        return bool(self.condition == AUTOMATIC)

    @property
    def is_conditioned(self) -> bool:
        return self.condition not in (None, NONE)


@dataclass(frozen=True)
class IterationOptions:
    iterate: bool = switch(
        "Screen a second time with the best features taken out, to find causes that they mask. The "
        f"two passes keep {mention('top')} features in all, by default 2n / ln n for n samples.",
        panel=RANKING,
    )
    splits: int = option(
        Whole(1, 10_000),
        "N",
        "When iterating, choose how many features the first pass keeps from N random splits of "
        "the samples.",
        default=20,
        panel=RANKING,
    )


@dataclass(frozen=True)
class TupleOptions:
    order: int = option(
        Whole(2, MAX_ORDER),
        "R",
        f"Rank tuples of R features: 2 for pairs, 3 for triples, and so on up to {MAX_ORDER}.",
        default=2,
        panel=TUPLES,
    )
    with_: Any = option(
        FileOrIds(), "FILE", "Rank only the tuples that have a member listed in FILE.", panel=TUPLES
    )


@dataclass(frozen=True)
class GuardOptions:
    max_r2: float | None = option(
        Number(0, 1),
        "X",
        "Skip tuples in which two members have an r2 above X. Default: 0.2 for genotypes.",
        panel=TUPLES,
    )
    no_guards: bool = switch(
        "Scan rare and linked variants too, as the paper does, by turning off the default "
        f"{mention('maf')} and {mention('max_r2')}.",
        panel=TUPLES,
    )


@dataclass(frozen=True)
class FitOptions:
    features: tuple[Any, ...] = option(
        Several(),
        "FILE...",
        "Fit the features in these tables from screen and interact, or in these lists of IDs.",
        default=(),
        required=True,
        panel=FITTING,
    )
    folds: int = option(
        Whole(2, 100_000),
        "N",
        "Choose the penalty by cross-validation in N folds.",
        default=10,
        panel=FITTING,
    )
    raw_traits: bool = switch(
        "Fit the traits in their own units, as glmnet does, instead of scaling them alike.",
        panel=FITTING,
    )
    holdout: float = option(
        Number(0, 0.9),
        "X",
        "Set this share of the samples aside first, and report how well they are predicted.",
        default=0.0,
        panel=FITTING,
    )


@dataclass(frozen=True)
class RandomOptions:
    seed: int = option(
        Whole(0, 2**63 - 1),
        "N",
        "Seed everything that is random, so that a run can be repeated. Default: 0.",
        default=0,
        panel=MACHINE,
    )
