"""--recommended against simpler causes of a significant row, and in other hard studies."""

import subprocess
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import designs
import numpy as np
import polars as pl
from bed_reader import to_bed
from designs import Design
from draws import correlated, seeded
from figures import INFLATION_TARGET, TAIL_TARGET, Target, judged_count, marked, tail_rate
from mice import HS_TRAITS, common, folder, heterogeneous_stock, standardized
from pages import fill, markdown
from validate_grid import (
    EVERY_ROW,
    P_COLUMNS,
    Run,
    inflation_of,
    recommended,
    some_pairs,
    tails_of,
    tests_in,
    variants_among,
)
from validate_signals import HIDDEN_R2, SAME_LOCUS_R2, significant
from workers import each_draw, scaled, scratch_folder, worker_pool

import gencorr_cli as gencorr

NO_PAIR_DRAWS, TRUE_PAIR_DRAWS, MIXED_MODEL_DRAWS = 20, 5, 1
SELECTIVE_DRAWS, MANY_TRAITS_DRAWS, RARE_DRAWS = 50, 30, 20
SHUFFLED_DRAWS, ITERATIVE_DRAWS = 30, 4

RELATED_MICE, UNRELATED_SAMPLES, UNRELATED_VARIANTS = 800, 5000, 1200
SCANNED_CHROMOSOMES, TOP = 4, 10
PAIR_NONCENTRALITY, MAIN_EFFECT = 80, 0.3
FEW_MICE, MANY_TRAITS, LOCUS_SHARE = 250, 100, 0.15
ITERATIVE_VARIANTS = 60
RARE_LEVELS = (1e-3, 1e-5)
FALSE_TARGET, STANDING_TARGET = Target(highest=0.1), Target(lowest=0.9)

RELATED, UNRELATED, UNRELATED_WITH_KINSHIP = "related", "unrelated", "mixed-model"
NO_PAIR, PURE_PAIR, PAIR_WITH_MAIN_EFFECTS = "no pair", "pure pair", "pair with main effects"
VERSION_DRAWS = {
    NO_PAIR: NO_PAIR_DRAWS,
    PURE_PAIR: TRUE_PAIR_DRAWS,
    PAIR_WITH_MAIN_EFFECTS: TRUE_PAIR_DRAWS,
}


@dataclass(frozen=True)
class Study:
    y: np.ndarray
    typed: np.ndarray | bool = True
    options: dict[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Draw:
    """What a cause makes its study from. The two loci and the pair are on four chromosomes."""

    rng: np.random.Generator
    design: Design
    is_related: bool
    scanned: np.ndarray
    loci: list[int]
    pair: list[int]
    version: str

    def locus(self, which: int) -> np.ndarray:
        return self.design.z[:, self.loci[which]]

    def pair_effect(self, features: np.ndarray) -> np.ndarray:
        members = features[:, self.pair]
        size = (PAIR_NONCENTRALITY / len(members)) ** 0.5 * (self.version != NO_PAIR)
        main_effect = MAIN_EFFECT * (self.version == PAIR_WITH_MAIN_EFFECTS)
        return size * standardized(members.prod(axis=1)) + main_effect * members.sum(axis=1)

    def background(self, traits: int = 1) -> np.ndarray:
        if self.is_related:
            return self.design.polygenic(self.rng, np.ones_like(self.scanned), traits)
        return correlated(self.rng, self.design.samples, designs.TRAIT_CORRELATION, traits)

    def traits(self, count: int) -> np.ndarray:
        y = self.background(count)
        y[:, 0] += self.pair_effect(self.design.z)
        return y

    def trait(self, pair_strength: float = 1) -> np.ndarray:
        """A cause that drowns the true pair asks for a stronger one."""
        return self.background()[:, 0] + pair_strength * self.pair_effect(self.design.z)

    def ancestry(self) -> np.ndarray:
        if self.is_related:
            return _first_component_of_mice()
        return standardized(self.design.populations)


@cache
def _first_component_of_mice() -> np.ndarray:
    z = designs.mice(RELATED_MICE).z
    return standardized(np.linalg.eigh(z @ z.T).eigenvectors[:, -1])


def failed_plate(draw: Draw) -> Study:
    on_plate = draw.rng.random(draw.design.samples) < 0.2
    has_failed = draw.rng.random(len(draw.scanned)) < 0.3
    return Study(draw.trait() + 2 * on_plate, typed=~np.outer(on_plate, has_failed))


def recessive_locus(draw: Draw) -> Study:
    copies = draw.design.calls[:, draw.loci[0]]
    minor_homozygote = 2 if copies.mean() < 1 else 0
    return Study(draw.trait() + 2 * (copies == minor_homozygote))


def curved_effect(draw: Draw) -> Study:
    """A table has no kinship, so its trait is not polygenic."""
    design = draw.design
    features = standardized(design.z + 0.5 * draw.rng.normal(size=design.z.shape))
    y = draw.rng.normal(size=design.samples) + draw.pair_effect(features)
    y += 0.5 * features[:, draw.loci[0]] ** 2
    table = pl.DataFrame(features[:, draw.scanned], schema=list(design.names[draw.scanned]))
    return Study(y, options={"genotypes": table})


def effect_by_ancestry(draw: Draw) -> Study:
    return Study(draw.trait() + 0.6 * draw.locus(0) * draw.ancestry())


def effect_by_covariate(draw: Draw) -> Study:
    """The second locus moves the covariate, and so can stand in for it."""
    covariate = 0.6 * draw.locus(1) + 0.8 * draw.rng.normal(size=draw.design.samples)
    y = draw.trait() + 0.5 * draw.locus(0) * covariate
    return Study(y, options={"covar": pl.DataFrame({"weight": covariate})})


def _with_two_loci(draw: Draw) -> np.ndarray:
    return draw.trait(pair_strength=1.6) + draw.locus(0) + draw.locus(1)


def three_levels(draw: Draw) -> Study:
    liability = _with_two_loci(draw)
    return Study(np.digitize(liability, np.quantile(liability, [0.7, 0.9])).astype(float))


def detection_limit(draw: Draw) -> Study:
    level = _with_two_loci(draw)
    return Study(np.maximum(level, np.quantile(level, 0.6)))


def noise_by_ancestry(draw: Draw) -> Study:
    ancestry = draw.ancestry()
    is_noisy = ancestry >= np.quantile(ancestry, 0.8)
    noise = 3 * is_noisy * draw.rng.normal(size=draw.design.samples)
    return Study(draw.trait(pair_strength=1.6) + noise)


def skewed_and_their_sum(draw: Draw) -> Study:
    skewed = np.exp(draw.traits(2) + 0.7 * draw.design.z[:, draw.loci])
    return Study(np.column_stack([skewed, skewed.sum(axis=1)]))


def outlying_samples(draw: Draw) -> Study:
    """They are the samples that weigh most in a pair of uncommon variants."""
    design = draw.design
    beside = (design.chromosomes == design.chromosomes[locus] for locus in draw.loci)
    rarest = [int(np.where(on, design.minor_frequencies, 1).argmin()) for on in beside]
    y = draw.traits(4)
    y[np.argsort(design.product(rarest))[-2:]] += 10 * draw.rng.choice([-1, 1], 4)
    return Study(y)


def hidden_variant(draw: Draw) -> Study:
    is_visible = draw.design.r2_with(draw.loci[0]) < HIDDEN_R2
    return Study(draw.trait() + 0.6 * draw.locus(0), typed=is_visible)


CAUSES: dict[str, Callable[[Draw], Study]] = {
    "A failed plate": failed_plate,
    "A recessive locus": recessive_locus,
    "A curved effect in a table": curved_effect,
    "An effect that differs by ancestry": effect_by_ancestry,
    "An effect that differs by a covariate": effect_by_covariate,
    "A trait with three levels": three_levels,
    "A detection limit": detection_limit,
    "Noise that differs by ancestry": noise_by_ancestry,
    "Skewed traits and their sum": skewed_and_their_sum,
    "Two outlying samples": outlying_samples,
    "A hidden variant": hidden_variant,
}
OF_ANCESTRY = (effect_by_ancestry, noise_by_ancestry)
UNDER_THE_MIXED_MODEL = (failed_plate, *OF_ANCESTRY)


@dataclass(frozen=True)
class Finding:
    """What explains each significant row that a measure is about."""

    explanations: list[str]

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "Finding":
        return cls(rows["EXPLAINED_BY"].fill_null("none").to_list())

    @property
    def is_significant(self) -> bool:
        return bool(self.explanations)

    @property
    def stands(self) -> bool:
        return "none" in self.explanations


def _cohort_of(cohort: str, has_ancestry: bool) -> tuple[Design, dict[str, object]]:
    if cohort == RELATED:
        return designs.mice(RELATED_MICE), {}
    design = designs.simulated(UNRELATED_SAMPLES, UNRELATED_VARIANTS, 1 + has_ancestry)
    if cohort == UNRELATED_WITH_KINSHIP:
        return design, {}
    return design, {"kinship": "none", "pcs": 2 if has_ancestry else 0}


def rows_at(rows: pl.DataFrame, design: Design, pair: list[int]) -> pl.DataFrame:
    first, second = (design.names[design.r2_with(x) >= SAME_LOCUS_R2].tolist() for x in pair)
    in_order = pl.col("ID_1").is_in(first) & pl.col("ID_2").is_in(second)
    swapped = pl.col("ID_1").is_in(second) & pl.col("ID_2").is_in(first)
    return rows.filter(in_order | swapped)


def cause_finding(cohort: str, title: str, version: str, number: int) -> Finding:
    """Of all significant rows where nothing interacts, and otherwise of the true pair's."""
    cause = CAUSES[title]
    design, options = _cohort_of(cohort, cause in OF_ANCESTRY)
    rng = seeded(24, list(CAUSES).index(title), number)
    chromosomes = design.chromosomes.astype(int)
    scanned = chromosomes > chromosomes.max() - SCANNED_CHROMOSOMES
    chosen = design.on_different_chromosomes(rng, 4, scanned)
    draw = Draw(rng, design, cohort == RELATED, scanned, chosen[:2], chosen[2:], version)
    study = cause(draw)
    y = study.y.reshape(design.samples, -1)
    typed = np.broadcast_to(study.typed, design.calls.shape)
    options |= {"extract": design.names[scanned & typed.any(axis=0)].tolist(), "top": TOP}
    rows = significant(recommended(gencorr.interact, design, y, typed, **options | study.options))
    return Finding.of(rows if version == NO_PAIR else rows_at(rows, design, draw.pair))


def _false_columns(findings: Sequence[Finding]) -> list[str]:
    significant_count = sum(finding.is_significant for finding in findings)
    standing = sum(finding.stands for finding in findings)
    return [
        f"{significant_count} of {len(findings)}",
        judged_count(standing, len(findings), FALSE_TARGET),
    ]


def _true_columns(findings: Sequence[Finding]) -> list[str]:
    significant_count = sum(finding.is_significant for finding in findings)
    standing = sum(finding.stands for finding in findings)
    return [
        f"{significant_count} of {len(findings)}",
        judged_count(standing, significant_count, STANDING_TARGET),
    ]


def _explanations(findings: Sequence[Finding]) -> dict[str, int]:
    return dict(Counter(text for finding in findings for text in finding.explanations))


FALSE_HEADER = ["Any significant row", "One that nothing explains"]


def _cause_row(title: str, findings: dict[str, list[Finding]]) -> list[str]:
    return [
        title,
        *_false_columns(findings[NO_PAIR]),
        *_true_columns(findings[PURE_PAIR]),
        *_true_columns(findings[PAIR_WITH_MAIN_EFFECTS]),
    ]


def causes_table(cohort: str, page: str) -> None:
    of_all_causes: dict[str, list[Finding]] = {version: [] for version in VERSION_DRAWS}
    rows = []
    with worker_pool() as pool:
        for title in CAUSES:
            started = time.perf_counter()
            findings = {}
            for version, draws in VERSION_DRAWS.items():
                measure = partial(cause_finding, cohort, title, version)
                findings[version] = each_draw(pool, measure, scaled(draws))
                of_all_causes[version] += findings[version]
            rows.append(_cause_row(title, findings))
            details = {version: _explanations(found) for version, found in findings.items()}
            seconds = time.perf_counter() - started
            print(cohort, *rows[-1], details, f"{seconds:.0f} s", sep=" | ", flush=True)
    rows.append(_cause_row("All", of_all_causes))
    of_true_pairs = ["A true pair: significant", "Stands", "With main effects: significant"]
    header = ["Cause", *FALSE_HEADER, *of_true_pairs, "Stands"]
    fill(page, f"causes-{cohort}", markdown(header, rows))


def mixed_model_table(page: str) -> None:
    titles = [title for title, cause in CAUSES.items() if cause in UNDER_THE_MIXED_MODEL]
    numbers = range(scaled(MIXED_MODEL_DRAWS, at_least=1))
    with worker_pool() as pool:
        under_way = {
            title: pool.map(partial(cause_finding, UNRELATED_WITH_KINSHIP, title, NO_PAIR), numbers)
            for title in titles
        }
        rows = [[title, *_false_columns(list(findings))] for title, findings in under_way.items()]
    fill(page, "causes-mixed-model", markdown(["Cause", *FALSE_HEADER], rows))


def selective_typing_finding(scan: Callable[..., gencorr.Result], draw: int) -> Finding:
    design = designs.hyper()
    y = seeded(25, draw).normal(size=(design.samples, 1))
    return Finding.of(significant(recommended(scan, design, y, design.typed(y[:, 0]), top=TOP)))


def selective_typing_table(page: str) -> None:
    rows = []
    with worker_pool() as pool:
        for title, scan in (("Loci", gencorr.screen), ("Pairs", gencorr.interact)):
            measure = partial(selective_typing_finding, scan)
            rows.append([title, *_false_columns(each_draw(pool, measure, scaled(SELECTIVE_DRAWS)))])
    fill(page, "causes-selective-typing", markdown(["Of", *FALSE_HEADER], rows))


def gemma_score_p(calls: np.ndarray, trait: np.ndarray, kinship: np.ndarray) -> float:
    with scratch_folder() as scratch:
        to_bed(scratch / "locus.bed", calls[:, None], num_threads=1)
        np.savetxt(scratch / "trait.txt", trait)
        np.savetxt(scratch / "kinship.txt", kinship)
        inputs = ["-bfile", "locus", "-p", "trait.txt", "-k", "kinship.txt"]
        subprocess.run(
            ["gemma", *inputs, "-lmm", "3"], cwd=scratch, check=True, capture_output=True
        )
        return pl.read_csv(scratch / "output/result.assoc.txt", separator="\t")["p_score"].item()


def found_among_many_traits(draw: int) -> tuple[bool, bool]:
    """Whether the planted variant passes: under --recommended, and in GEMMA."""
    design = designs.mice(FEW_MICE, stride=1)
    rng = seeded(26, draw)
    every_variant = np.ones(len(design.names), bool)
    (locus,) = design.on_different_chromosomes(rng, 1)
    y = design.polygenic(rng, every_variant, MANY_TRAITS)
    y[:, 0] = (1 - LOCUS_SHARE) ** 0.5 * y[:, 0] + LOCUS_SHARE**0.5 * design.z[:, locus]
    names = [design.names[locus]]
    run = variants_among(design, y, design.typed(y[:, 0]), [locus], extract=names)
    theirs = gemma_score_p(design.calls[:, locus], y[:, 0], design.kinship(every_variant))
    level = 0.05 / len(design.names)
    return run.values("P_OMNIBUS").min(initial=1.0) <= level, theirs <= level / MANY_TRAITS


def many_traits_table(page: str) -> None:
    draws = scaled(MANY_TRAITS_DRAWS)
    with worker_pool() as pool:
        ours, theirs = np.sum(each_draw(pool, found_among_many_traits, draws), axis=0)
    row = [marked(f"{ours} of {draws}", ours >= theirs), f"{theirs} of {draws}"]
    fill(page, "causes-many-traits", markdown(["`--recommended`", "GEMMA"], [row]))


TIED_TRAITS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "80% at a floor": lambda y: np.maximum(y, np.quantile(y, 0.8)),
    "Three levels, of 80%, 15% and 5%": lambda y: np.digitize(y, np.quantile(y, [0.8, 0.95])),
}


def rare_variants_run(tied: str, kinship: str, draw: int) -> Run:
    design = designs.people(with_rare=True)
    rng = seeded(27, draw)
    is_common = common(design.calls)
    options: dict[str, object] = {"kinship": kinship}
    if kinship == "none":
        liability = rng.normal(size=(design.samples, 1))
    else:
        options["kinship_variants"] = design.names[is_common].tolist()
        liability = design.polygenic(rng, is_common, 1)
    y = TIED_TRAITS[tied](liability).astype(float)
    return variants_among(design, y, design.typed(y[:, 0]), ~is_common, **options)


def rare_variants_table(page: str) -> None:
    rows = []
    with worker_pool() as pool:
        for tied in TIED_TRAITS:
            for kinship in ("none", "auto"):
                runs = each_draw(
                    pool, partial(rare_variants_run, tied, kinship), scaled(RARE_DRAWS)
                )
                p_values = [run.values("P") for run in runs]
                rates = [tail_rate(p_values, level).judged(TAIL_TARGET) for level in RARE_LEVELS]
                rows.append([tied, f"`{kinship}`", tests_in(runs), *rates])
    header = ["Trait", "`--kinship`", "Tests", "P < 0.001", "P < 1e-5"]
    fill(page, "causes-rare", markdown(header, rows))


def _blood_traits() -> np.ndarray:
    table = pl.read_csv(folder("hs_mice") / "pheno.csv", null_values="NA", columns=HS_TRAITS)
    return table.to_numpy()


REAL_TRAITS: dict[str, tuple[Callable[[], Design], Callable[[], np.ndarray]]] = {
    "The mice's four blood traits": (designs.mice, _blood_traits),
    "`listeria`'s survival time": (
        designs.listeria,
        lambda: designs.listeria().real_trait[:, None],
    ),
}
NULL_HEADER = ["Tests", "Inflation", "P < 0.001", "P_OMNIBUS < 0.001"]


def _null_columns(runs: Sequence[Run]) -> list[str]:
    return [tests_in(runs), inflation_of(runs).judged(INFLATION_TARGET), *tails_of(runs)]


def shuffled_runs(title: str, draw: int) -> tuple[Run, Run]:
    design, real = (make() for make in REAL_TRAITS[title])
    rng = seeded(28, draw)
    y = rng.permutation(real)[: design.samples]
    typed = design.typed(y[:, 0])
    every_variant = np.ones(len(design.names), bool)
    return variants_among(design, y, typed, every_variant), some_pairs(rng, design, y, typed)


def shuffled_table(page: str) -> None:
    rows = []
    with worker_pool() as pool:
        for title in REAL_TRAITS:
            runs = each_draw(pool, partial(shuffled_runs, title), scaled(SHUFFLED_DRAWS))
            variants, pairs = zip(*runs, strict=True)
            rows.append([title, "variants", *_null_columns(variants)])
            rows.append([title, "pairs", *_null_columns(pairs)])
    fill(page, "causes-shuffled", markdown(["Shuffled", "Of", *NULL_HEADER], rows))


def iterative_pairs_run(draw: int) -> Run:
    calls, names, chromosomes = heterogeneous_stock()
    candidates = names[common(calls) & (chromosomes != "X")]
    result = gencorr.interact(
        folder("hs_mice") / "mice.bed",
        HS_TRAITS,
        pheno=folder("hs_mice") / "pheno.csv",
        covariates="GENDER",
        recommended=True,
        kinship_solver="iterative",
        missing_traits="drop",
        extract=seeded(29, draw).choice(candidates, ITERATIVE_VARIANTS, replace=False).tolist(),
        independent=False,
        check=False,
        top=EVERY_ROW,
        threads=1,
        seed=draw,
    )
    return Run(result.table.select(P_COLUMNS), doubts=[])


def iterative_pairs_table(page: str) -> None:
    with worker_pool() as pool:
        runs = each_draw(pool, iterative_pairs_run, scaled(ITERATIVE_DRAWS))
    fill(page, "causes-iterative", markdown(NULL_HEADER, [_null_columns(runs)]))


PARTS = {
    "causes-related": partial(causes_table, RELATED),
    "causes-unrelated": partial(causes_table, UNRELATED),
    "causes-mixed-model": mixed_model_table,
    "causes-selective-typing": selective_typing_table,
    "causes-many-traits": many_traits_table,
    "causes-rare": rare_variants_table,
    "causes-shuffled": shuffled_table,
    "causes-iterative": iterative_pairs_table,
}
