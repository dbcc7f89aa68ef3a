"""All of an analysis's options, checked together. A command hands each step its own group."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from typing import Any

from gencorr_cli.errors import InputError
from gencorr_cli.messages import mention, nearest
from gencorr_cli.options.analysis import (
    ClumpOptions,
    CutoffOptions,
    DominanceOptions,
    EffectOptions,
    FitOptions,
    GuardOptions,
    IntervalOptions,
    IterationOptions,
    Method,
    RandomOptions,
    RankingOptions,
    SignalOptions,
    TraitOptions,
    TupleOptions,
)
from gencorr_cli.options.data import (
    FLANKING,
    AdjustmentOptions,
    CallOptions,
    FilterOptions,
    InputOptions,
    KinshipOptions,
    ReadOptions,
)
from gencorr_cli.options.declaration import Option, checked, declared
from gencorr_cli.options.kinds import FileOrWord, Files, IdsOrWord, JoinedFiles
from gencorr_cli.options.parsing import Rule
from gencorr_cli.options.recommended import RecommendedOptions, expanded
from gencorr_cli.options.running import JobOptions, MachineOptions
from gencorr_cli.summary import StoredOptions

IN_MEMORY = " in memory>"


@dataclass(frozen=True)
class Settings:
    inputs: InputOptions = field(default_factory=InputOptions)
    reading: ReadOptions = field(default_factory=ReadOptions)
    filters: FilterOptions = field(default_factory=FilterOptions)
    adjustment: AdjustmentOptions = field(default_factory=AdjustmentOptions)
    calls: CallOptions = field(default_factory=CallOptions)
    traits: TraitOptions = field(default_factory=TraitOptions)
    effects: EffectOptions = field(default_factory=EffectOptions)
    kinship: KinshipOptions = field(default_factory=KinshipOptions)
    ranking: RankingOptions = field(default_factory=RankingOptions)
    terms: DominanceOptions = field(default_factory=DominanceOptions)
    loci: IntervalOptions = field(default_factory=IntervalOptions)
    cutoff: CutoffOptions = field(default_factory=CutoffOptions)
    clumping: ClumpOptions = field(default_factory=ClumpOptions)
    signals: SignalOptions = field(default_factory=SignalOptions)
    recommendation: RecommendedOptions = field(default_factory=RecommendedOptions)
    iteration: IterationOptions = field(default_factory=IterationOptions)
    tuples: TupleOptions = field(default_factory=TupleOptions)
    guards: GuardOptions = field(default_factory=GuardOptions)
    fitting: FitOptions = field(default_factory=FitOptions)
    random: RandomOptions = field(default_factory=RandomOptions)
    machine: MachineOptions = field(default_factory=MachineOptions)
    job: JobOptions = field(default_factory=JobOptions)

    @classmethod
    def create(cls, **given: Any) -> "Settings":
        """From options by their Python names, each checked alone and then against the others."""
        for name in given.keys() - OPTIONS.keys():
            raise InputError(f"There is no option {name}.", nearest(name, list(OPTIONS)))
        settings = cls(**{name: checked(group, given) for name, group in GROUPS.items()})
        _check_combinations(settings)
        _check_kinship(settings)
        _check_traits(settings)
        _check_dominance(settings)
        _check_mapping(settings)
        return settings

    @classmethod
    def for_command(cls, command: str, given: Mapping[str, Any]) -> "Settings":
        """As `create`, from what a user gave to one command."""
        settings = cls.create(**_with_implied(expanded(command, given)))
        if command == "screen" and settings.signals.finds_conditions:
            raise InputError(
                f"{mention('condition', 'auto')} is for tuples: in a screen it would take out the "
                "very hits.",
                f"List the variants in a file, or use {mention('independent')}.",
            )
        return settings

    def changed(self, **values: Any) -> "Settings":
        """With these options at values that need no check."""
        groups = {}
        for name, group in GROUPS.items():
            own = {option: value for option, value in values.items() if option in declared(group)}
            groups[name] = replace(getattr(self, name), **own)
        return Settings(**groups)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any], **more: Any) -> "Settings":
        """From options as `described` gives them."""
        python_names = {stored_name(name): name for name in OPTIONS}
        given = {python_names.get(name, name): value for name, value in stored.items()}
        for name, option in OPTIONS.items():
            if isinstance(option.kind, JoinedFiles) and isinstance(given.get(name), list):
                given[name] = Files(given[name])
        return cls.create(**given | {name: x for name, x in more.items() if x is not None})

    def _values(self) -> dict[str, Any]:
        groups = (getattr(self, name) for name in GROUPS)
        return {name: value for group in groups for name, value in vars(group).items()}

    def described(self) -> StoredOptions:
        """Every option as the summary holds it."""
        return {stored_name(name): _as_json(value) for name, value in self._values().items()}

    def deciding(self) -> StoredOptions:
        """The options that decide the result, as a work folder holds and compares them."""
        return self._stored(lambda option: option.changes_result)

    def for_the_merge(self) -> StoredOptions:
        return self._stored(lambda option: option.for_the_merge)

    def _stored(self, is_wanted: Callable[[Option], bool]) -> StoredOptions:
        return {
            stored_name(name): _as_json(_absolute(value) if is_path(name, value) else value)
            for name, value in self._values().items()
            if is_wanted(OPTIONS[name])
        }


GROUPS: dict[str, Any] = {each.name: each.type for each in fields(Settings)}
OPTIONS = declared(*GROUPS.values())


def stored_name(name: str) -> str:
    return name.rstrip("_")


def _as_json(value: object) -> object:
    if isinstance(value, tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, Enum):
        return value.value
    if value is None or isinstance(value, str | int | float):
        return value
    return f"<{type(value).__name__}{IN_MEMORY}"


def is_path(name: str, value: object) -> bool:
    kind = OPTIONS[name].kind
    is_word = (
        isinstance(kind, FileOrWord | IdsOrWord) and isinstance(value, str) and value in kind.words
    )
    return kind.is_path and not is_word


def _absolute(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(_absolute(item) for item in value)
    names_a_file = isinstance(value, str) and value != "-"
    return os.path.abspath(value) if names_a_file else value


def _check_combinations(settings: Settings) -> None:
    job, clumping = settings.job, settings.clumping
    iterate = settings.iteration.iterate
    rule = settings.cutoff.rule
    if not settings.inputs.genotypes:
        raise InputError("No genotypes were given.", "Name at least one file.")
    if settings.filters.chr_set == 0:
        raise InputError(
            f"{mention('chr_set')} must count some autosomes, not 0.", "For people, give 22."
        )
    if job.shard and not job.work_dir:
        raise InputError(
            f"{mention('shard')} needs {mention('work_dir')}.", "Give all shards one folder."
        )
    if job.walltime and not job.dry_run:
        raise InputError(
            f"{mention('walltime')} only advises {mention('dry_run')}.",
            f"Add {mention('dry_run')}.",
        )
    if job.shard and iterate:
        raise InputError(
            f"{mention('iterate')} cannot be sharded: its second pass needs all of the first.",
            f"Run it as one job, with {mention('work_dir')} to resume or {mention('scheduler')} to "
            "spread it.",
        )
    if iterate and (
        clumping.clump or settings.signals.independent or (rule and rule.name is not Rule.NLOGN)
    ):
        raise InputError(
            f"{mention('iterate')} keeps d features of its own choosing, so it takes no "
            f"{mention('cutoff')}, {mention('clump')} or {mention('independent')}.",
            f"Set d with {mention('top')}.",
        )
    if settings.cutoff.permutations and not (rule and rule.takes_draws):
        raise InputError(
            f"{mention('permutations')} only serves {mention('cutoff', 'fwer:A')} and "
            f"{mention('cutoff', 'fp:F')}.",
            "Add one of those, or leave it out.",
        )
    if settings.terms.dominance and settings.tuples.order > 2:
        raise InputError(
            f"{mention('dominance')} tests variants and pairs, not larger tuples.",
            f"Leave out {mention('order')} or {mention('dominance')}.",
        )
    if settings.ranking.by_test and settings.tuples.order > 2:
        raise InputError(
            f"{mention('method', settings.ranking.method)} ranks variants and pairs, not larger "
            "tuples.",
            f"Use {mention('method', 'gencorr')}; each tuple written still gets the joint test's "
            "P.",
        )
    if rule and rule.is_on_p and settings.tuples.order > 2:
        raise InputError(
            f"{mention('cutoff', settings.cutoff.cutoff)} takes a scan by the joint test, which "
            "there is for variants and pairs, and not for larger tuples.",
            f"Use {mention('cutoff', 'fwer:0.05')}, or {mention('top')} and then the P of the "
            "rows.",
        )
    if not clumping.clump and clumping != ClumpOptions():
        raise InputError(
            f"{mention('clump_r2')}, {mention('clump_kb')} and {mention('clump_cm')} only serve "
            f"{mention('clump')}.",
            f"Add {mention('clump')}.",
        )


def _with_implied(given: Mapping[str, Any]) -> dict[str, Any]:
    """With the defaults that other options change."""
    implied: dict[str, Any] = {}
    if given.get("dominance"):
        implied["method"] = Method.JOINT
    if given.get("intervals"):
        implied["independent"] = True
    return {**given, **{name: x for name, x in implied.items() if given.get(name) is None}}


def _check_dominance(settings: Settings) -> None:
    flag = mention("dominance")
    if not settings.terms.dominance:
        if settings.terms.min_cell:
            raise InputError(f"{mention('min_cell')} only serves {flag}.", f"Add {flag}.")
        return
    if not settings.ranking.by_test:
        raise InputError(
            f"{mention('method', settings.ranking.method)} scores the count of an allele, and has "
            f"no form for {flag}.",
            f"Use {mention('method', 'joint')} or omnibus.",
        )
    if settings.effects.ssf:
        raise InputError(
            f"{mention('ssf')} cannot go with {flag}: GWAS-SSF holds one effect of a variant.",
            f"Write it in a run without {flag}.",
        )


def _check_mapping(settings: Settings) -> None:
    calls = settings.calls
    for name, value in (("step_cm", calls.step_cm), ("cross", calls.cross)):
        if value and not calls.infers:
            raise InputError(
                f"{mention(name)} only serves {mention('fill_calls', FLANKING)}.",
                "Add that, or leave it out.",
            )
    if settings.loci.intervals and not settings.signals.independent:
        raise InputError(
            f"{mention('intervals')} describes the rows of {mention('independent')}.",
            "Leave that on.",
        )


def _check_kinship(settings: Settings) -> None:
    options = settings.kinship
    has_other_use = settings.signals.finds_conditions
    given = {
        mention("loco"): options.loco,
        mention("leave_linked_out"): options.leave_linked_out,
        mention("kinship_solver", "iterative"): options.kinship_solver == "iterative",
        mention("kinship_genotypes"): options.kinship_genotypes is not None and not has_other_use,
        mention("kinship_variants"): options.kinship_variants is not None and not has_other_use,
    }
    for flag, is_given in given.items():
        if is_given and not options.automatic:
            raise InputError(
                f"{flag} only serves {mention('kinship', 'auto')}, which makes the kinship from "
                "genotypes.",
                f"Give {mention('kinship', 'auto')}, or leave it out.",
            )
    if options.loco and options.leave_linked_out:
        raise InputError(
            f"{mention('loco')} already leaves out all that {mention('leave_linked_out')} would.",
            "Give one of the two.",
        )


def _check_traits(settings: Settings) -> None:
    traits = settings.traits
    if traits.case and not traits.has_binary:
        raise InputError(
            f"{mention('case')} only serves {mention('binary')}.",
            f"Add {mention('binary', 'auto')}, or name the traits.",
        )
    need_observations = {
        mention("kinship"): settings.kinship.wanted,
        mention("binary"): traits.has_binary,
        mention("effects"): settings.effects.effects,
        mention("ssf"): settings.effects.ssf is not None,
    }
    for flag, is_given in need_observations.items():
        if is_given and settings.adjustment.missing_traits == "impute":
            raise InputError(
                f"{mention('missing_traits', 'impute')} cannot go with {flag}: filled cells are "
                "not observations.",
                f"Use {mention('missing_traits', 'keep')}, which tests each trait in the samples "
                "that have it.",
            )


_PYTHON_NAMES = {stored_name(name): name for name in OPTIONS}


def with_files(options: Mapping[str, Any], change: Callable[[str, str], str]) -> StoredOptions:
    """The options with `change` of its role and its path in place of each path."""
    changed = dict(options)
    for stored, value in options.items():
        name = _PYTHON_NAMES.get(stored)
        if name is None or not is_path(name, value):
            continue
        if isinstance(value, str):
            changed[stored] = change(stored, value)
        elif isinstance(value, list):
            changed[stored] = [change(f"{stored} {at}", path) for at, path in enumerate(value, 1)]
    return changed


def named_files(options: Mapping[str, Any]) -> dict[str, str]:
    """Each path by its role."""
    found: dict[str, str] = {}
    with_files(options, found.setdefault)
    return found


def without_paths(options: Mapping[str, Any]) -> StoredOptions:
    """What two runs must share, wherever their files lie."""
    return with_files(options, lambda role, path: f"<{role}>")
