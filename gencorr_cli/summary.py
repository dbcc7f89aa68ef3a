"""The summary of a run, as its JSON holds it. docs/output.md says what each entry means.

Entries may be added, but a released one keeps its name and its meaning. One that is optional here
may also be absent because an earlier release wrote the summary. A float that is not finite is
written as null.
"""

from typing import Any, Literal, NotRequired, TypedDict

# Options by their stored names. Each has the type of its own declaration.
StoredOptions = dict[str, Any]
Position = int | float | None


class InputRecord(TypedDict):
    path: str
    size: int
    fingerprint: str


class NoticeRecord(TypedDict):
    code: str
    severity: str
    message: str


class NoticeEntries(TypedDict):
    warnings: list[str]
    notices: NotRequired[list[NoticeRecord]]  # the same, each with its code


class Counts(TypedDict):
    """Of samples or features: read = dropped, by reason, + analysed."""

    read: int
    dropped: dict[str, int]
    analysed: int


class BinaryRecord(TypedDict):
    case: str
    control: str
    cases: int
    controls: int


class RecommendedRecord(TypedDict):
    options: list[str]
    left_out: dict[str, str]  # with the reason


class CalibrationRecord(TypedDict):
    rows: int
    ratios: list[float]


class KinshipRecord(TypedDict):
    source: str
    solver: Literal["exact", "iterative"]
    variants: int | None
    matrix_scale: float | None
    loco: bool
    heritability: dict[str, float | None]
    heritability_se: dict[str, float | None]
    genetic_correlations: list[list[float | None]]
    genetic_covariance: list[list[float | None]]
    residual_covariance: list[list[float | None]]
    epistatic_share: float | None
    probes: NotRequired[int]
    iterations: NotRequired[int]
    calibration: NotRequired[CalibrationRecord]
    stages: NotRequired[list[str]]
    pair_inflation: NotRequired[float]  # the pairs' statistics were divided by up to this
    model: NotRequired[Literal["full", "pooled"]]
    # What --leave-linked-out left out of each variant's kinship.
    left_out: NotRequired[Literal["linked variants", "chromosome", "nothing"]]


class CrossRecord(TypedDict):
    """Of calls that were inferred from their neighbours."""

    kind: str
    basis: Literal["option", "file", "calls"]  # what said which kind it is
    steps: int  # how many positions lie between markers
    impossible_calls: int  # in such a cross; they count as missing


class ConditionRecord(TypedDict):
    id: str
    chrom: str | None
    pos: Position
    p: float | None
    term: NotRequired[Literal["dominance"]]  # absent for the allele count


class GuardsRecord(TypedDict):
    on: bool
    reason: NotRequired[str]  # why they are off
    maf: NotRequired[float | None]
    max_r2: NotRequired[float]
    removed_by_maf: NotRequired[int]
    linked_share: NotRequired[float]
    linked_share_is_exact: NotRequired[bool]


class TuplesRecord(TypedDict):
    order: int
    count: int


class EstimateRecord(TypedDict):
    seconds: float
    threads: int
    memory_bytes: int
    shards: int | None
    fit_seconds: NotRequired[float]


class ShardRecord(TypedDict):
    number: int
    of: int


class RefitRecord(TypedDict):
    candidates: int
    margin: float | None
    largest_ratio: float
    reached: bool
    proved: bool


class SolvedRecord(TypedDict):
    rows: int
    best_unsolved_log10p: float | None
    lowest_ratio: float
    highest_ratio: float
    left_in_doubt: int


class CutoffRecord(TypedDict):
    rule: str
    how: str
    score: float | None
    signal: float | None
    permutations: int
    kept: int


class ErrorCurve(TypedDict):
    p1: list[int]
    error: list[float]


class IterationRecord(TypedDict):
    d: int
    p1: int
    splits: int
    error_curve: ErrorCurve
    explained_by_first_stage: int
    solved: NotRequired[SolvedRecord]


class BestRow(TypedDict):
    ids: list[str]
    score: float
    p: float | None


class SignificanceRecord(TypedDict):
    level: float
    tests: int
    column: str
    rows: int  # of the table
    # In the whole scan, each row tested alone. None if no test was made.
    passing: NotRequired[int | None]
    passing_is_lower_bound: NotRequired[bool]


class ChecksRecord(TypedDict):
    rows: int  # that were checked
    significant: int  # of those
    standing: int  # of the significant ones
    explained: dict[str, int]  # the significant rows that each cause explains
    made: list[str]  # the causes that were tested
    not_made: dict[str, str]  # those that could apply and could not be tested, with the reason


class MissingCallsRecord(TypedDict):
    """Only of a scan that has warned of them."""

    share: float  # in a sample of the variants
    reviewed: int  # variants
    tied_to_traits: int  # of those


class FlaggedRecord(TypedDict):
    rows: int
    of: int


LevelBasis = Literal["bonferroni", "given", "permutations"]


class LevelRecord(TypedDict):
    p: float
    basis: LevelBasis


class ChromosomeExtent(TypedDict):
    name: str
    start: int | float
    end: int | float


class Points(TypedDict):
    column: list[int]
    chrom: list[str | None]
    pos: list[Position]
    log10p: list[float]


class Peaks(Points):
    id: list[str]


class Quantiles(TypedDict):
    rank: list[int]
    log10p: list[float]


class RegionRecord(TypedDict):
    column: list[int]
    pos: list[Position]
    log10p: list[float]
    r2: list[float]
    variants: int


class GenotypeMeans(TypedDict):
    """Each list is by 0, 1 and 2 copies of A1, and the traits are in their own units."""

    counts: list[int]
    means: dict[str, list[float | None]]
    errors: dict[str, list[float | None]]


class LodCurves(TypedDict):
    """Of a cross, along each chromosome."""

    column: list[int]
    chrom: list[str | None]
    pos: list[Position]
    lod: list[float]
    is_marker: list[bool]
    level: float | None  # the LOD at the level of significance


class LocusRecord(TypedDict):
    id: str
    chrom: str | None
    pos: Position
    a1: str | None
    a1_freq: float | None
    column: int
    log10p: float
    significant_variants: int
    effects: list[float | None]
    errors: list[float | None]
    region: NotRequired[RegionRecord]
    genotypes: NotRequired[GenotypeMeans]
    dominance: NotRequired[list[float | None]]  # each trait's DOM over its standard error


class LociRecord(TypedDict):
    level: LevelRecord
    are_genotypes: bool
    significant_variants: int
    trait_units: list[str]
    trait_deviations: list[float]
    leading: list[LocusRecord]


class CellsRecord(TypedDict):
    """Each trait's means by the genotypes of a pair."""

    ids: list[str]
    alleles: list[str | None]
    classes: Literal["copies", "thirds"]
    counts: list[list[int]]
    means: dict[str, list[list[float | None]]]
    errors: NotRequired[dict[str, list[list[float | None]]]]


class PatternRecord(TypedDict):
    """Which of a pair's four products explains most of its interaction, in its strongest trait."""

    trait: str
    is_dominance: list[bool]  # for each member: its heterozygotes, or else its count
    share: float


class SignalRecord(TypedDict):
    rank: int
    significant_rows: int
    trait_statistics: NotRequired[list[float | None]]
    cells: NotRequired[CellsRecord]
    pattern: NotRequired[PatternRecord]


class SignalsRecord(TypedDict):
    level: LevelRecord
    are_genotypes: bool
    significant_rows: int
    leading: list[SignalRecord]


class SsfRecord(TypedDict):
    folder: str
    files: dict[str, str]
    rows: dict[str, int]
    left_out: dict[str, int]


class BestModel(TypedDict):
    alpha: float
    marginal: int
    interactions: int


PenaltyCurve = TypedDict(
    "PenaltyCurve", {"alpha": float, "lambda": list[float], "cv_mse": list[float]}
)


class FitRecord(TypedDict):
    marginal: int
    interactions: int
    distinct: int
    best: BestModel
    curves: list[PenaltyCurve]
    holdout_r2: NotRequired[dict[str, float | None]]
    holdout_r2_covariates: NotRequired[dict[str, float | None]]
    holdout_r2_added: NotRequired[dict[str, float | None]]
    remarks: NotRequired[list[str]]


class ScanFindings(TypedDict, total=False):
    """Of one scan. They stand at the top of its summary, and for `run` under the scan's name."""

    conditioned_on: list[ConditionRecord]
    features: Counts
    guards: GuardsRecord
    tuples: TuplesRecord
    estimate: EstimateRecord
    shard: ShardRecord
    solved: SolvedRecord
    cutoff: CutoffRecord
    refit: RefitRecord
    iteration: IterationRecord
    rows: int
    best: BestRow | None
    significance: SignificanceRecord
    flagged: FlaggedRecord
    checks: ChecksRecord
    # The first significant rows that each cause explains, and under "none" those that stand.
    checked_rows: dict[str, list[list[str]]]
    missing_calls: MissingCallsRecord
    inflation_factor: float | None
    inflation_whole_kinship: float
    inflation_without_loci: float  # in a cross with a kinship
    inflation_pairs: int
    ssf: SsfRecord
    # What the report draws.
    chromosomes: list[ChromosomeExtent]
    points: Points
    peaks: Peaks
    quantiles: Quantiles
    lod_curves: LodCurves
    loci: LociRecord
    member_columns: list[list[int]]
    cell_means: list[CellsRecord]
    signals: SignalsRecord


class Findings(ScanFindings, total=False):
    """What a command found. Each step gives the entries that it knows."""

    recommended: RecommendedRecord
    # Of the cohort
    imputed_cells: int
    trait_samples: dict[str, int]
    binary: dict[str, BinaryRecord]
    pc_eigenvalues: list[float]
    samples: Counts
    samples_with_some_traits: int
    phenotype_rows_without_genotypes: int
    traits: list[str]
    covariates: list[str]
    redundant_covariates: list[str]
    covariates_on_x: list[str]
    cross: CrossRecord
    position_unit: str | None
    effect_units: dict[str, str]
    # Of the null model
    joint_test_degrees_of_freedom: int
    joint_test_components: int  # where the traits are too many, and these stand for them
    trait_correlations: list[list[float]]
    kinship: KinshipRecord
    # Of `fit` and `run`
    screen: ScanFindings
    interact: ScanFindings
    fit: FitRecord
    # Of `study`
    designs: list[str]
    methods: list[str]
    replicates: int


class Summary(Findings, NoticeEntries):
    """The findings, and how the run came about."""

    format_version: int
    command: str
    command_line: list[str] | None
    options: StoredOptions
    seed: int
    versions: dict[str, str]
    kernel: str
    inputs: list[InputRecord]
    read_as: NotRequired[dict[str, list[str]]]
    timings_seconds: dict[str, float]
    peak_memory_bytes: int
