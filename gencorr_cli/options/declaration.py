"""How an option is declared: as a field of a frozen dataclass, which is then a step's options."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from gencorr_cli.options.kinds import Kind, Switch

RECOMMENDED = "Start here"
TRAITS = "Traits and covariates"
RELATIVES = "Relatives"
RANKING = "Ranking"
TUPLES = "Pairs and larger tuples"
KEEPING = "What to keep"
FITTING = "Elastic net"
FILTERS = "Filters"
READING = "Reading the files"
MACHINE = "This machine"
CLUSTERS = "Long scans and clusters"
OUTPUT = "Output"
SIMULATION = "Simulated GWAS"

ORDER = (
    RECOMMENDED,
    TRAITS,
    RELATIVES,
    RANKING,
    TUPLES,
    KEEPING,
    FITTING,
    SIMULATION,
    OUTPUT,
    FILTERS,
    READING,
    MACHINE,
    CLUSTERS,
)

Group = TypeVar("Group")


@dataclass(frozen=True)
class Option:
    kind: Kind
    metavar: str  # what --help shows for the value
    help: str
    default: Any = None
    panel: str | None = None
    # False for an option that changes how a result is reached, and never the result.
    changes_result: bool = True
    # Such an option is kept in a work folder all the same, for `merge` to act on.
    for_the_merge: bool = False
    negatable: bool = False  # a switch that has a --no- form
    required: bool = False
    positional: bool = False
    aliases: tuple[str, ...] = ()

    @property
    def full_help(self) -> str:
        """The help with its default. One that depends on the data is worded in `help` itself."""
        if not self.default:
            return self.help
        shown = self.default if isinstance(self.default, str) else f"{self.default:,g}"
        return f"{self.help} Default: {shown}."


def option(kind: Kind, metavar: str, help: str, **more: Any) -> Any:
    """A dataclass field that declares an option. `more` are further fields of `Option`."""
    declaration = Option(kind, metavar, help, **more)
    return field(default=declaration.default, metadata={"option": declaration})


def switch(help: str, **more: Any) -> Any:
    return option(Switch(), "", help, default=False, **more)


def declared(*groups: Any) -> dict[str, Option]:
    """The options of these dataclasses, by their Python names."""
    return {each.name: each.metadata["option"] for group in groups for each in fields(group)}


def checked(group: type[Group], given: Mapping[str, Any]) -> Group:
    """A group made from those of `given` that it declares. None stands for the default."""
    values = {
        name: declaration.kind.check(name, given[name])
        for name, declaration in declared(group).items()
        if given.get(name) is not None
    }
    return group(**values)
