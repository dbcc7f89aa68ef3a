"""Every warning that a run can give, with how much it matters. docs/output.md lists them."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, StrEnum, unique


class Severity(StrEnum):
    NOTE = "note"  # says how a file was read, or what the run did
    DOUBT = "doubt"  # a finding may be wrong, so the report's verdict changes


@unique
class Code(Enum):
    """A kind of warning. Its label is stored in summaries, so a released one never changes."""

    # The files
    FILE_LAYOUT = "file-layout", Severity.NOTE
    COLUMNS_LEFT_OUT = "columns-left-out", Severity.NOTE
    MISSING_CODE = "missing-code", Severity.NOTE
    POSSIBLE_MISSING_CODE = "possible-missing-code", Severity.NOTE
    FOUNDERS_UNUSED = "founders-unused", Severity.NOTE
    CALL_CODING = "call-coding", Severity.NOTE
    POSITIONS = "positions", Severity.NOTE
    CHROMOSOMES = "chromosomes", Severity.NOTE
    NAMES_MADE_UP = "names-made-up", Severity.NOTE
    UNUSED_OPTION = "unused-option", Severity.NOTE
    SAVED_WITHOUT_CODE = "saved-without-code", Severity.NOTE
    # The samples, traits and covariates
    MATCHED_BY_ORDER = "matched-by-order", Severity.NOTE
    MATCHED_LOOSELY = "matched-loosely", Severity.NOTE
    NOT_MATCHED = "not-matched", Severity.NOTE
    SAMPLES_DROPPED = "samples-dropped", Severity.NOTE
    SIMILAR_GROUPS = "similar-groups", Severity.NOTE
    REDUNDANT_COVARIATES = "redundant-covariates", Severity.NOTE
    DEPENDENT_TRAITS = "dependent-traits", Severity.NOTE
    SEPARATED_CASES = "separated-cases", Severity.NOTE
    TWO_VALUES = "two-values", Severity.DOUBT
    HEAVY_TAILS = "heavy-tails", Severity.DOUBT
    # The null model
    NO_JOINT_TEST = "no-joint-test", Severity.NOTE
    LEADING_COMPONENTS = "leading-components", Severity.NOTE
    TOO_FEW_CALLS = "too-few-calls", Severity.DOUBT
    MANY_TRAITS = "many-traits", Severity.DOUBT
    WHOLE_KINSHIP_KEPT = "whole-kinship-kept", Severity.NOTE
    UNMAPPED_KINSHIP = "unmapped-kinship", Severity.NOTE
    NO_DOMINANCE = "no-dominance", Severity.NOTE
    SEX_ON_X = "sex-on-x", Severity.DOUBT
    MAP_DOES_NOT_FIT = "map-does-not-fit", Severity.DOUBT
    HERITABILITY_LIMIT = "heritability-limit", Severity.NOTE
    NEGATIVE_EIGENVALUES = "negative-eigenvalues", Severity.NOTE
    PARTIAL_KINSHIP = "partial-kinship", Severity.DOUBT
    POORLY_TYPED_KINSHIP = "poorly-typed-kinship", Severity.DOUBT
    PARTIAL_COMPONENTS = "partial-components", Severity.DOUBT
    CONDITIONING_CUT_SHORT = "conditioning-cut-short", Severity.DOUBT
    # The findings
    INFLATED_VARIANTS = "inflated-variants", Severity.DOUBT
    INFLATED_PAIRS = "inflated-pairs", Severity.DOUBT
    INFLATED_IN_A_CROSS = "inflated-in-a-cross", Severity.NOTE
    DEFLATED_VARIANTS = "deflated-variants", Severity.DOUBT
    DEFLATED_PAIRS = "deflated-pairs", Severity.DOUBT
    ABSORBED_LOCI = "absorbed-loci", Severity.DOUBT
    MISSING_CALLS = "missing-calls", Severity.DOUBT
    EXPLAINED_ROWS = "explained-rows", Severity.DOUBT
    FLAGGED_SIGNIFICANT_ROWS = "flagged-significant-rows", Severity.DOUBT
    FLAGGED_BEST_ROWS = "flagged-best-rows", Severity.NOTE
    UNSUPPORTED_ROWS = "unsupported-rows", Severity.DOUBT
    UNSOLVED_ROWS = "unsolved-rows", Severity.DOUBT
    BLIND_SIRS = "blind-sirs", Severity.DOUBT
    FEWER_ROWS = "fewer-rows", Severity.NOTE
    TRY_RECOMMENDED = "try-recommended", Severity.NOTE
    FEATURES_NOT_FITTED = "features-not-fitted", Severity.NOTE
    BEST_BY_ERROR = "best-by-error", Severity.NOTE
    # The run and its outputs
    SLOW_KERNEL = "slow-kernel", Severity.NOTE
    FEWER_THREADS = "fewer-threads", Severity.NOTE
    LONG_SCAN = "long-scan", Severity.NOTE
    NO_WORKERS = "no-workers", Severity.NOTE
    DAMAGED_WORK = "damaged-work", Severity.NOTE
    SHARDS = "shards", Severity.NOTE
    OUTPUT_FILES = "output-files", Severity.NOTE
    GWAS_SSF = "gwas-ssf", Severity.NOTE

    def __init__(self, label: str, severity: Severity) -> None:
        self.label = label
        self.severity = severity

    @classmethod
    def labelled(cls, label: str) -> "Code":
        return next((code for code in cls if code.label == label), cls.SAVED_WITHOUT_CODE)


@dataclass(frozen=True)
class Notice:
    code: Code
    message: str


Notify = Callable[[Code, str], None]


def keep_quiet(code: Code, message: str) -> None:
    """For a step that is repeated, and has given its notices before."""


def collect_in(notices: list[Notice]) -> Notify:
    return lambda code, message: notices.append(Notice(code, message))
