"""What a command will do, as the options decide it: the one place that chooses its hypotheses."""

from dataclasses import dataclass, replace

from gencorr_cli.hypotheses import Column, Hypothesis, product_of, with_dominance
from gencorr_cli.options.analysis import MIN_CELL
from gencorr_cli.options.settings import Settings
from gencorr_cli.search.plan import ScanRequest
from gencorr_cli.search.refine import DEFAULT_TOP
from gencorr_cli.search.selection import DEFAULT_SIGNALS

# Each independent pair becomes three covariates, so d of them would use up the samples.
MOST_INDEPENDENT_PAIRS = 50


@dataclass(frozen=True)
class RunPlan:
    screen: ScanRequest | None = None
    tuples: ScanRequest | None = None
    folds: int = 0  # of an elastic net that is fitted to what the scans keep

    @property
    def scans(self) -> list[ScanRequest]:
        return [request for request in (self.screen, self.tuples) if request]

    @property
    def further_columns(self) -> list[str]:
        """The P that its hypotheses and its options add to the tables."""
        names = [other.name for request in self.scans for other in request.hypothesis.beside]
        names += ["P_CHECKED"] * any(request.signals.check for request in self.scans)
        return names + ["P_WHOLE_KINSHIP"] * any(request.linked_out for request in self.scans)

    def tuples_after(self, d: int) -> ScanRequest:
        """For `run`, which takes as many pairs as its screen has kept features."""
        assert self.tuples
        if self.tuples.signals.independent:
            d = self.tuples.ranking.top or min(d, MOST_INDEPENDENT_PAIRS)
        return replace(self.tuples, top=d)


@dataclass(frozen=True)
class GenotypeFacts:
    """What the hypotheses must know of the data."""

    on_x: tuple[Column, ...] = ()  # for which a row with a member on X is adjusted
    has_three_classes: bool = True


def _hypothesis(order: int, settings: Settings, facts: GenotypeFacts) -> Hypothesis:
    """What is tested in each row of so many variants."""
    additive = product_of(order)
    if settings.calls.infers:
        additive = additive.also_adjusted_for(facts.on_x)
    if not settings.terms.dominance:
        return additive
    tested = additive
    if facts.has_three_classes:
        min_cell = settings.terms.min_cell or (1 if settings.guards.no_guards else MIN_CELL)
        tested = with_dominance(order, min_cell).also_adjusted_for(facts.on_x)
    return replace(tested, beside=(replace(additive, name="P_ADDITIVE"),))


def _request(order: int, settings: Settings, facts: GenotypeFacts) -> ScanRequest:
    usual_top = DEFAULT_TOP if order > 1 and not settings.cutoff.cutoff else None
    if settings.signals.independent:
        usual_top = DEFAULT_SIGNALS
    return ScanRequest(
        _hypothesis(order, settings, facts),
        settings.ranking,
        settings.ranking.top or usual_top,
        settings.cutoff,
        settings.clumping,
        settings.signals,
        settings.effects.effects,
        splits=settings.iteration.splits if settings.iteration.iterate else 0,
        as_given=order > 1 and settings.traits.joint_normalize,
        linked_out=order == 1 and settings.kinship.leave_linked_out,
        dominance=settings.terms.dominance,
    )


def plan_run(command: str, settings: Settings, facts: GenotypeFacts | None = None) -> RunPlan:
    """A command that scans nothing has an empty plan."""
    facts = facts or GenotypeFacts()
    if command == "screen":
        return RunPlan(screen=_request(1, settings, facts))
    if command == "interact":
        return RunPlan(tuples=_request(settings.tuples.order, settings, facts))
    if command == "run":
        # Its --condition and --independent are for the pairs.
        of_screen = settings.changed(iterate=True, condition=None, independent=False)
        screen = _request(1, of_screen, facts)
        return RunPlan(screen, _request(2, settings, facts), settings.fitting.folds)
    return RunPlan()
