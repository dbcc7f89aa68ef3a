"""The paper's simulation tables, scored by the same jobs as real data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.threads import Threads
from gencorr_cli.hypotheses import product_of
from gencorr_cli.inputs.matrices.in_memory import ArrayMatrix
from gencorr_cli.inputs.source import Coding
from gencorr_cli.kernels.target import Target
from gencorr_cli.messages import mention
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.options.analysis import Method
from gencorr_cli.search.tuple_job import TupleJob
from gencorr_cli.search.variant_job import VariantJob
from gencorr_cli.simulation import designs
from gencorr_cli.stats.normalizing import rank_normalize

# Each method's name in `screen`, and its norm.
METHODS = {
    "gencorr-f": (Method.GENCORR, 2.0),
    "gencorr-t": (Method.GENCORR, 1.0),
    "joint": (Method.JOINT, 2.0),
    "sirs": (Method.SIRS, 2.0),
    "dcsis": (Method.DCSIS, 2.0),
}
PLACES = ("BEST", "MEDIAL", "WORST")
TRUE_FEATURES = np.arange(len(PLACES))
# Keeps the stream that breaks ties apart from those that draw the data.
TIE_STREAM = 1 << 32
DECIMALS = 4


def choose_methods(wanted: Sequence[str]) -> list[str]:
    for name in wanted:
        if name not in (*METHODS, "gencorr"):
            raise InputError(
                f"There is no method {name}.", f"Choose from gencorr, {', '.join(METHODS)}."
            )
    return [
        name for name, (plain, _) in METHODS.items() if not wanted or {name, plain} & set(wanted)
    ]


def _ranks(scores: Floats, true: Ints, rng: np.random.Generator) -> Ints:
    """Ties fall at random; in input order they would favour the true features."""
    order = np.lexsort([rng.random(len(scores)), -np.nan_to_num(scores, nan=-1)])
    return np.argsort(order)[true] + 1


@dataclass(frozen=True)
class Replicates:
    """Draws a design's replicates, and ranks the true features in each."""

    seed: int
    rank_normalize: bool
    kernel_name: str
    stop: bytearray

    def _run(self, job: VariantJob | TupleJob, keep: Keep) -> Rows:
        return job.run((0, job.plan.blocks), keep, self.stop)

    def _pair_scores(
        self, reader: FeatureReader, features: Ints, target: Target
    ) -> tuple[Floats, Ints]:
        """The scores of the true pairs and of all that beat either, and where the true ones are."""
        true_jobs = [TupleJob(reader, np.array(pair), target) for pair in designs.TRUE_PAIRS]
        floor = min(self._run(job, Keep()).score[0] for job in true_jobs)
        rows = self._run(TupleJob(reader, features, target), Keep(None, floor))
        places = [(rows.members == pair).all(axis=1).argmax() for pair in designs.TRUE_PAIRS]
        return rows.score, np.array(places)

    def ranks(self, design: str, methods: Sequence[str], number: int) -> list[Ints]:
        """The true features' ranks under each method, in one replicate."""
        draw = designs.draw(design, designs.replicate_random(design, self.seed, number))
        traits = rank_normalize(draw.traits) if self.rank_normalize else draw.traits
        model = LinearModel.fit(traits)
        count, samples = draw.features.shape
        features = np.arange(count)
        coding = Coding(packed=False, genotypes=False)
        matrix = ArrayMatrix(draw.features)
        reader = FeatureReader(matrix, coding, samples, np.arange(samples), self.kernel_name)
        tester = Tester(reader, product_of(1), (model,))
        ranks = []
        for method, norm in (METHODS[name] for name in methods):
            if design in designs.PAIRS:
                target = Target(model.residuals, norm, method is Method.JOINT)
                scores, true = self._pair_scores(reader, features, target)
            else:
                job = VariantJob(tester, features, method, norm, rival_traits=traits)
                scores, true = self._run(job, Keep()).score, TRUE_FEATURES
            ties = np.random.default_rng([self.seed, number, TIE_STREAM])
            ranks.append(_ranks(scores, true, ties))
        return ranks


def _marginal_figures(ranks: Ints, samples: int) -> dict[str, float]:
    ranks = np.sort(ranks, axis=1)
    figures = {f"MEAN_{place}": x.mean() for place, x in zip(PLACES, ranks.T, strict=True)}
    figures |= {f"MEDIAN_{place}": np.median(x) for place, x in zip(PLACES, ranks.T, strict=True)}
    return figures | {
        "SE_WORST": ranks[:, 2].std(ddof=1) / len(ranks) ** 0.5 if len(ranks) > 1 else np.nan,
        "SHARE_WORST_BELOW_N": (ranks[:, 2] < samples).mean(),
        "SHARE_TWO_IN_TOP_30": (ranks[:, 1] <= 30).mean(),
    }


def _pair_figures(ranks: Ints) -> dict[str, float]:
    worst = ranks.max(axis=1)
    shares = (ranks[:, 0] <= 5, ranks[:, 1] <= 5, ranks.min(axis=1) == 1, worst <= 5)
    figures = {k: x.mean() for k, x in zip(("P_12", "P_34", "P_TOP", "P_ALL"), shares, strict=True)}
    return figures | {f"Q{level}": np.percentile(worst, level) for level in (25, 50, 75, 90)}


def _beside_published(table: pl.DataFrame) -> pl.DataFrame:
    text = resources.files(__package__).joinpath("published.tsv").read_bytes()
    published = pl.read_csv(text, separator="\t", null_values="NA")
    figures = [name for name in published.columns[2:] if name in table.columns]
    published = published.select("DESIGN", "METHOD", pl.col(figures).name.prefix("PUBLISHED_"))
    return table.join(published, on=["DESIGN", "METHOD"], how="left", maintain_order="left")


def _applying(design: str, methods: Sequence[str]) -> list[str]:
    applying = [
        name for name in methods if not (design in designs.PAIRS and METHODS[name][0].is_rival)
    ]
    if not applying:
        raise InputError(
            f"Design {design} is about pairs, which {' and '.join(methods)} cannot rank.",
            f"Use {mention('method', 'gencorr')} or joint.",
        )
    return applying


def _figures(design: str, ranks: Ints) -> dict[str, float]:
    samples = 120 if design.endswith("C") else 60
    figures = _pair_figures(ranks) if design in designs.PAIRS else _marginal_figures(ranks, samples)
    return {name: round(float(value), DECIMALS) for name, value in figures.items()}


def study_table(
    names: Sequence[str],
    methods: Sequence[str],
    count: int,
    replicates: Replicates,
    threads: Threads,
    log: RunLog,
) -> pl.DataFrame:
    """A row for each design and method, from `count` replicates."""
    rows = []
    with log.progress("Replicates", len(names) * count) as advance:
        for design in names:
            applying = _applying(design, methods)
            by_replicate = []
            for ranks in threads.each(partial(replicates.ranks, design, applying), range(count)):
                by_replicate.append(ranks)
                advance(1, False)
            by_method = np.array(by_replicate).transpose(1, 0, 2)
            for method, found in zip(applying, by_method, strict=True):
                labels = {"DESIGN": design, "METHOD": method, "REPLICATES": count}
                rows.append(labels | _figures(design, found))
    return _beside_published(pl.DataFrame(rows, infer_schema_length=None).fill_nan(None))
