"""Whether the mean is a safe stand-in for the missing calls: only if they are few, and random."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.messages import counted, mention
from gencorr_cli.notices import Code
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.options.data import NONE
from gencorr_cli.pipeline.preparing import Study
from gencorr_cli.summary import MissingCallsRecord, ScanFindings

MANY_MISSING = 0.1
FALSE_ALARM_RATE = 0.005
# These bound the work and the memory, however large the study.
SAMPLED_VARIANTS, BEST_ROWS, MOST_SAMPLES, MOST_TRAIT_CELLS = 200, 100, 20_000, 1 << 18
# Its multiples are spread evenly, and follow no order that a file's samples are likely to have.
GOLDEN_RATIO = (1 + 5**0.5) / 2
ASPECTS = ("mean", "spread")


def _evenly(values: Ints, most: int) -> Ints:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(np.int64)]


def _rank_scores(values: Floats) -> Floats:
    """Samples x aspects, standardized. Ranks have no tails, so a few samples raise no alarm."""
    tie_breakers = np.arange(len(values)) * GOLDEN_RATIO % 1
    ranks = np.argsort(np.lexsort((tie_breakers, values)))
    from_middle = ranks - ranks.mean()
    scores = np.column_stack([from_middle, np.abs(from_middle)])
    spreads = scores.std(axis=0)
    return np.asarray((scores - scores.mean(axis=0)) / np.where(spreads > 0, spreads, 1))


@dataclass(frozen=True)
class _TraitRanks:
    scores: Floats  # samples x traits x aspects, and 0 in a gap
    present: Floats  # samples x traits

    @classmethod
    def of(cls, residuals: Floats, present: Mask) -> "_TraitRanks":
        scores = np.zeros((*residuals.shape, len(ASPECTS)))
        for trait in np.flatnonzero(present.any(axis=0)):
            having = present[:, trait]
            scores[having, trait] = _rank_scores(residuals[having, trait])
        return cls(scores, present.astype(np.float64))

    def contrasts(self, missing: Mask) -> Floats:
        """Variants x traits x aspects: the size of z between the untyped samples and the typed."""
        untyped = missing.astype(np.float64)
        sums = np.tensordot(untyped, self.scores, 1)
        counts, totals = untyped @ self.present, self.present.sum(axis=0)
        variances = counts * (totals - counts) / np.maximum(totals - 1, 1)
        return np.asarray(np.abs(sums) / np.sqrt(np.where(variances > 0, variances, 1))[..., None])


def _missing_shares(variants: Ints, reader: FeatureReader) -> Floats:
    called = [reader.totals(part)[0] for part in chunked(variants, reader.totals_step)]
    return np.asarray(1 - np.concatenate(called) / len(reader.samples))


def _tied_to_traits(variants: Ints, tester: Tester, study: Study) -> tuple[int, str]:
    """How many of these have missing calls that go with a trait, and what differs most."""
    cohort, reader = study.cohort, study.cohort.reader
    samples = _evenly(np.arange(cohort.samples), MOST_SAMPLES)
    traits = _evenly(np.arange(len(cohort.trait_names)), MOST_TRAIT_CELLS // len(samples))
    cells = np.ix_(samples, traits)
    ranks = _TraitRanks.of(tester.residuals.traits[cells], cohort.tested.present[cells])
    tests = len(variants) * len(traits) * len(ASPECTS)
    limit = -NormalDist().inv_cdf(FALSE_ALARM_RATE / tests / 2)

    tied, largest = 0, np.zeros((len(traits), len(ASPECTS)))
    for part in chunked(variants, reader.dense_step):
        contrasts = ranks.contrasts(np.isnan(reader.values(part))[:, samples])
        tied += int((contrasts > limit).any(axis=(1, 2)).sum())
        largest = np.maximum(largest, contrasts.max(axis=0))
    trait, aspect = np.unravel_index(largest.argmax(), largest.shape)
    return tied, f"{ASPECTS[aspect]} of {cohort.trait_names[traits[trait]]}"


def _warn(record: MissingCallsRecord, differing: str, study: Study) -> None:
    log = study.services.log
    if any(notice.code is Code.MISSING_CALLS for notice in log.notices):
        return  # the screen of a `run` has said it
    are_genotypes = study.cohort.reader.coding.genotypes
    cells, noun = ("calls", "variant") if are_genotypes else ("values", "feature")
    problem = (
        f"About {record['share']:.0%} of the {cells} are missing. Filling them with the mean gives "
        "false findings unless they are missing at random."
    )
    if record["tied_to_traits"]:
        problem = (
            f"The missing {cells} go with the traits, in {record['tied_to_traits']:,} of the "
            f"{counted(record['reviewed'], noun)} that were looked at: the samples that lack them "
            f"differ in the {differing}. Filling them with the mean can then give false findings."
        )
    log.notify(
        Code.MISSING_CALLS,
        f"{problem} Use {mention('fill_calls', NONE)}, which tests each row in the samples that "
        f"have its {cells}.",
    )


def review_missing_calls(study: Study, tester: Tester, scanned: Ints, rows: Ints) -> ScanFindings:
    """Looks at some of the `scanned` variants, and at the members of the table's first `rows`."""
    if study.settings.calls.typed_only or study.settings.calls.infers:
        return {}
    sampled = _evenly(scanned, SAMPLED_VARIANTS)
    variants = np.union1d(sampled, rows[:BEST_ROWS])
    shares = _missing_shares(variants, study.cohort.reader)
    if not shares.any():
        return {}
    tied, differing = _tied_to_traits(variants[shares > 0], tester, study)
    share = float(shares[np.isin(variants, sampled)].mean())
    if not tied and share <= MANY_MISSING:
        return {}
    record = MissingCallsRecord(share=share, reviewed=len(variants), tied_to_traits=tied)
    _warn(record, differing, study)
    return {"missing_calls": record}
