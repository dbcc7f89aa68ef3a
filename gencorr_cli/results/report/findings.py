"""A scan's findings in one form, whichever version of gencorr stored them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.inputs.source import BASE_PAIRS, CENTIMORGANS
from gencorr_cli.messages import tuple_word
from gencorr_cli.options.analysis import ClumpOptions, Method
from gencorr_cli.results.columns import BETWEEN_FLAGS, NO_FLAGS
from gencorr_cli.results.remedies import causes_in
from gencorr_cli.results.report.phrasing import is_chromosome, is_position
from gencorr_cli.results.report.stored_results import Analysis
from gencorr_cli.results.tuple_summary import MOST_SIGNALS, PLOTTED_ROWS
from gencorr_cli.results.variant_summary import FEWEST_LOCI, MOST_LOCI, MOST_SIGNIFICANT
from gencorr_cli.search.inflation import Inflation, judge_inflation
from gencorr_cli.search.significance import (
    FAMILY_WISE_RATE,
    Level,
    bonferroni_level,
    deciding_column,
    deciding_heights,
    rows_that_pass,
)
from gencorr_cli.summary import (
    CellsRecord,
    GenotypeMeans,
    LociRecord,
    PatternRecord,
    RegionRecord,
    ScanFindings,
    SignalsRecord,
)


def _telling_z(traits: int) -> float:
    """Beyond it, one trait's own effect is significant among so many traits."""
    return NormalDist().inv_cdf(1 - FAMILY_WISE_RATE / traits / 2)


@dataclass(frozen=True)
class Locus:
    """Named after its lead variant. In a table that is not genotypes, it is one feature."""

    number: int
    id: str
    chrom: str | None
    pos: float | None
    column: int
    log10p: float
    is_significant: bool
    a1: str | None = None
    a1_freq: float | None = None
    significant_variants: int | None = None
    effects: list[float | None] | None = None
    errors: list[float | None] | None = None
    region: RegionRecord | None = None
    genotypes: GenotypeMeans | None = None
    dominance: list[float | None] | None = None
    causes: list[str] | None = None  # that explain its lead's row; None if that was not checked

    @property
    def statistics(self) -> Floats:
        """Each trait's effect over its standard error; NaN where it has none."""
        effects, errors = np.array([self.effects or [], self.errors or []], float)
        return np.asarray(effects / np.where(errors > 0, errors, np.nan))


@dataclass(frozen=True)
class Signal:
    """A tuple, which stands for all those of the same loci."""

    number: int
    place: int  # in the table
    rank: int
    members: list[tuple[str, str | None, float | None]]  # each one's ID, chromosome and position
    flags: list[str]  # as stored, so a later version's may be no Flag
    log10p: float
    is_significant: bool
    significant_rows: int | None = None
    trait_statistics: list[float | None] | None = None
    cells: CellsRecord | None = None
    pattern: PatternRecord | None = None
    causes: list[str] | None = None  # that explain it; None if it was not checked


class Scan(ABC):
    """What a screen and a scan of tuples share. Early versions stored no `details`."""

    def __init__(
        self,
        analysis: Analysis,
        stage: ScanFindings,
        table: pl.DataFrame,
        details: LociRecord | SignalsRecord | None,
    ) -> None:
        self.summary = analysis.summary
        self.notices = analysis.notices
        self.stage = stage
        self.details = details
        # The user may have sorted or filtered the rows since.
        is_drawn = pl.col("RANK") <= min(PLOTTED_ROWS, self.stage["rows"])
        self.table = table.filter(is_drawn).sort("RANK")
        self.traits = self.summary["traits"]
        self.unit = self.summary.get("position_unit") or BASE_PAIRS
        self.method: str = self.summary["options"]["method"]

    @property
    def tests(self) -> int:
        return self.stage["tuples"]["count"] if "tuples" in self.stage else self.features

    @property
    def features(self) -> int:
        return self.stage["features"]["analysed"]

    @property
    def level(self) -> Level:
        if self.details:
            return Level(**self.details["level"])
        return Level(bonferroni_level(self.tests), "bonferroni")

    @cached_property
    def are_genotypes(self) -> bool:
        if self.details:
            return self.details["are_genotypes"]
        frequencies = self.table.get_column("A1_FREQ", default=pl.Series([]))
        is_guarded = "guards" in self.stage and self.stage["guards"]["on"]
        return bool(self.stage.get("chromosomes") or is_guarded or frequencies.is_not_null().any())

    @property
    def noun(self) -> str:
        return "variant" if self.are_genotypes else "feature"

    @property
    def word(self) -> str:
        """For what one row tests."""
        return tuple_word(self.stage["tuples"]["order"]) if "tuples" in self.stage else self.noun

    @property
    def test_name(self) -> str:
        if len(self.traits) == 1:
            return "test"
        return "omnibus test" if self.method == Method.OMNIBUS else "joint test"

    @property
    def height_column(self) -> str:
        """The table's column with the -log10 P of that test."""
        return "SCORE" if self.method == Method.OMNIBUS else "LOG10P"

    @property
    def inflation(self) -> Inflation:
        is_cross = self.unit == CENTIMORGANS or "cross" in self.summary
        return judge_inflation(self.stage, is_cross, self.summary.get("kinship"))

    @property
    def is_checked(self) -> bool:
        return "checks" in self.stage

    @property
    def is_untested(self) -> bool:
        """Whether the samples were too few for any P."""
        if "passing" in self.stage.get("significance", {}):
            return self.stage["significance"]["passing"] is None
        return self.table.height > 0 and self.table[deciding_column(self.table)].is_null().all()

    @property
    @abstractmethod
    def significant(self) -> Sequence[Locus | Signal]: ...

    @property
    def cutoff_score(self) -> float | None:
        """Of a cutoff that the significance level does not already show."""
        if "cutoff" not in self.stage or self.level.basis == "permutations":
            return None
        return self.stage["cutoff"]["score"]


class VariantScan(Scan):
    details: LociRecord | None

    def __init__(self, analysis: Analysis) -> None:
        stage = analysis.summary.get("screen", analysis.summary)
        super().__init__(analysis, stage, analysis.tables["screen"], stage.get("loci"))

    def _is_near(self, one: Locus, other: Locus) -> bool:
        if not is_chromosome(one.chrom) or one.chrom != other.chrom:
            return False
        if not (is_position(one.pos, self.unit) and is_position(other.pos, self.unit)):
            return True
        assert one.pos is not None and other.pos is not None
        usual = ClumpOptions()
        reach = usual.clump_cm if self.unit == CENTIMORGANS else 1000 * usual.clump_kb
        return abs(one.pos - other.pos) <= reach

    def _peaks_apart(self) -> list[Locus]:
        """Without stored loci, distance alone tells which peaks belong together."""
        if "peaks" not in self.stage:
            return []
        peaks = self.stage["peaks"]
        apart: list[Locus] = []
        for at, log10p in enumerate(peaks["log10p"]):
            peak = Locus(
                number=len(apart) + 1,
                id=peaks["id"][at],
                chrom=peaks["chrom"][at],
                pos=peaks["pos"][at],
                column=peaks["column"][at],
                log10p=log10p,
                is_significant=log10p >= self.level.log10p,
            )
            is_wanted = peak.is_significant or len(apart) < FEWEST_LOCI
            if is_wanted and not any(self._is_near(peak, each) for each in apart):
                apart.append(peak)
        return apart

    def _causes_by_id(self) -> dict[str, list[str] | None]:
        if "EXPLAINED_BY" not in self.table:
            return {}
        rows = self.table.unique("ID", keep="first").select("ID", "EXPLAINED_BY")
        return {name: causes_in(cell) for name, cell in rows.iter_rows()}

    @cached_property
    def loci(self) -> list[Locus]:
        if not self.details:
            return self._peaks_apart()
        causes = self._causes_by_id()
        return [
            Locus(
                number,
                is_significant=record["significant_variants"] > 0,
                causes=causes.get(record["id"]),
                **record,
            )
            for number, record in enumerate(self.details["leading"], 1)
        ]

    @property
    def standing(self) -> list[Locus]:
        """The significant ones that nothing is known to explain."""
        return [locus for locus in self.significant if not locus.causes]

    @property
    def significant(self) -> list[Locus]:
        return [locus for locus in self.loci if locus.is_significant]

    @property
    def count(self) -> tuple[int, bool]:
        """Of the standing loci or features, and whether there may be more."""
        found = len(self.standing)
        if not self.details:
            return found, found > 0
        variants = self.details["significant_variants"]
        if not self.are_genotypes:
            explained = len(self.significant) - found
            if checks := self.stage.get("checks"):
                explained = max(explained, checks["significant"] - checks["standing"])
            return max(variants - explained, found), False
        return found, len(self.significant) == MOST_LOCI or variants > MOST_SIGNIFICANT

    def moved_by(self, locus: Locus) -> dict[str, float]:
        return self.telling(locus.statistics)

    def telling(self, statistics: Floats) -> dict[str, float]:
        """The traits that stand out, with their statistics, the strongest first."""
        pairs = zip(self.traits, statistics.tolist(), strict=False)
        telling = [pair for pair in pairs if abs(pair[1]) >= _telling_z(len(self.traits))]
        return dict(sorted(telling, key=lambda pair: -abs(pair[1])))


class TupleScan(Scan):
    details: SignalsRecord | None

    def __init__(self, analysis: Analysis) -> None:
        stage = analysis.summary.get("interact", analysis.summary)
        super().__init__(analysis, stage, analysis.tables["interact"], stage.get("signals"))
        self.order = self.stage["tuples"]["order"]
        self.heights: Floats = deciding_heights(self.table)
        self.passes: Mask = rows_that_pass(self.table, self.level.p)

    @property
    def is_conditional(self) -> bool:
        return deciding_column(self.table) == "P_GIVEN"

    def _signal(self, number: int, place: int) -> Signal:
        """What the table alone says of it."""
        row = self.table.row(place, named=True)
        members = range(1, self.order + 1)
        return Signal(
            number=number,
            place=place,
            rank=int(row["RANK"]),
            members=[(row[f"ID_{n}"], row[f"CHROM_{n}"], row[f"POS_{n}"]) for n in members],
            flags=[flag for flag in row["FLAGS"].split(BETWEEN_FLAGS) if flag != NO_FLAGS],
            log10p=self.heights[place],
            is_significant=bool(self.passes[place]),
            causes=causes_in(row.get("EXPLAINED_BY")),
        )

    def _stored_signals(self) -> list[Signal]:
        """Those whose rows the table still has."""
        places = {rank: place for place, rank in enumerate(self.table["RANK"])}
        leading = self.details["leading"] if self.details else []
        records = [record for record in leading if record["rank"] in places]
        return [
            replace(
                self._signal(number, places[record["rank"]]),
                significant_rows=record["significant_rows"],
                trait_statistics=record.get("trait_statistics"),
                cells=record.get("cells"),
                pattern=record.get("pattern"),
            )
            for number, record in enumerate(records, 1)
        ]

    def _each_row_alone(self) -> list[Signal]:
        cells = dict(enumerate(self.stage["cell_means"], 1))
        best = np.argsort(-self.heights, kind="stable")[:MOST_SIGNALS].tolist()
        signals = [self._signal(number, place) for number, place in enumerate(best, 1)]
        return [replace(signal, cells=cells.get(signal.rank)) for signal in signals]

    @cached_property
    def signals(self) -> list[Signal]:
        return self._stored_signals() or self._each_row_alone()

    @property
    def significant(self) -> list[Signal]:
        return [signal for signal in self.signals if signal.is_significant]

    @property
    def standing(self) -> list[Signal]:
        """The significant ones that nothing is known to explain."""
        return [signal for signal in self.significant if not signal.causes]

    @property
    def significant_rows(self) -> int:
        return self.details["significant_rows"] if self.details else int(self.passes.sum())

    @property
    def is_full(self) -> bool:
        """Whether the table ends because no more rows were wanted."""
        top = self.summary["options"]["top"] or math.inf
        return bool(self.stage["rows"] >= top or self.summary["command"] == "run")

    @property
    def may_have_more(self) -> bool:
        """Whether more are significant than the report knows of."""
        is_cut = len(self.significant) == MOST_SIGNALS or self.significant_rows > self.passes.sum()
        return bool(is_cut or (self.is_full and self.significant_rows == self.stage["rows"] > 0))

    def moved_by(self, signal: Signal) -> list[str]:
        """The traits that stand out, the strongest first."""
        sizes = np.nan_to_num(np.array(signal.trait_statistics or [], float))
        order = np.argsort(-sizes, kind="stable").tolist()
        return [self.traits[at] for at in order if sizes[at] >= _telling_z(len(self.traits))]
