"""The guards against rare and linked variants in a tuple scan."""

from dataclasses import dataclass

import numpy as np

from gencorr_cli.execution.log import Summary
from gencorr_cli.execution.random_streams import RandomStreams
from gencorr_cli.inputs.source import Coding
from gencorr_cli.options.analysis import GuardOptions
from gencorr_cli.scans.tuple_job import TupleJob
from gencorr_cli.stats import tolerances

DEFAULT_MAF, DEFAULT_MAX_R2 = 0.05, 0.2
SAMPLED_FEATURES, SAMPLED_CELLS = 600, 1_500_000


@dataclass(frozen=True)
class Guards:
    maf: float | None
    max_r2: float
    reason_if_off: str

    def findings(self, counts: Summary, job: TupleJob, random: RandomStreams) -> Summary:
        """What the guards removed. `counts` are the features', by the reason for dropping them."""
        if not self.maf and self.max_r2 >= 1:
            return {"on": False, "reason": self.reason_if_off}
        share, exact = self._linked_share(job, random) if self.max_r2 < 1 else (0.0, True)
        return {
            "on": True,
            "maf": self.maf,
            "max_r2": self.max_r2,
            "removed_by_maf": counts["dropped"]["maf"],
            "linked_share": share,
            "linked_share_is_exact": exact,
        }

    def _linked_share(self, job: TupleJob, random: RandomStreams) -> tuple[float, bool]:
        """The scan only checks the linkage of pairs that could make the list, so the share of
        all pairs comes from a sample of the features, or all of them if they are few."""
        samples = job.design.samples
        size = min(len(job.indices), SAMPLED_FEATURES, max(SAMPLED_CELLS // samples, 2))
        chosen = np.sort(random.stream("linkage").choice(job.indices, size, replace=False))
        values = job.reader.standardized(chosen)
        r2 = np.square(values @ values.T / (samples - 1))
        linked_with_others = (r2 > self.max_r2 + tolerances.GUARD).sum() - size
        return linked_with_others / (size * (size - 1)), size == len(job.indices)


def choose_guards(options: GuardOptions, maf: float | None, coding: Coding) -> Guards:
    """A limit that was asked for, `maf` among them, holds even beside --no-guards."""
    by_default = coding.genotypes and not options.no_guards
    if maf is None and by_default:
        maf = DEFAULT_MAF
    max_r2 = options.max_r2
    if max_r2 is None:
        max_r2 = DEFAULT_MAX_R2 if by_default else 1.0
    return Guards(maf, max_r2, "as asked" if coding.genotypes else "the features are not genotypes")
