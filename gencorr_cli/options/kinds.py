"""The kinds of value that an option can take, each with its check and its types."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gencorr_cli.errors import InputError
from gencorr_cli.messages import listed, mention
from gencorr_cli.options.parsing import invalid, number_or_nan

MOST_COPIES = 2
EXPECTED = "distinct codes, each with its copies from 0 to 2, such as A=0,H=1,B=2"


class Kind:
    """Any text. The other kinds say how they differ from this."""

    typer_type: Any = str
    is_path = False

    @property
    def python_type(self) -> str:
        """The annotation of the Python keyword, in the names of api_options.py."""
        return "str"

    @property
    def allowed(self) -> str:
        """The range in words, where there is one."""
        return ""

    def check(self, name: str, value: Any) -> Any:
        """The value in the form in which it is kept, or an error that names the option."""
        return _path_as_text(value)

    def joined(self, name: str, values: Sequence[Any]) -> Any:
        """The one value for an option that a command line gives with these different ones."""
        raise InputError(
            f"{mention(name)} is given more than once, as {listed(values)}.",
            "It takes one value, so give it only once.",
        )


class Files(tuple[str, ...]):
    """The paths of an option that was given several files. A plain sequence would be data."""


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _several_files(value: Any) -> Files | None:
    """In Python, only `Path` objects tell a list of files from a list of IDs or of values."""
    if isinstance(value, Files):
        return value
    is_list = isinstance(value, list | tuple) and len(value) > 0
    if is_list and all(isinstance(each, os.PathLike) for each in value):
        return Files(map(os.fspath, value))
    return None


class Text(Kind):
    pass


class CommaSeparated(Kind):
    """A list that is kept as text."""

    def joined(self, name: str, values: Sequence[Any]) -> str:
        return ",".join(values)


class Switch(Kind):
    typer_type = bool

    @property
    def python_type(self) -> str:
        return "bool"


@dataclass(frozen=True)
class Whole(Kind):
    lowest: int
    highest: int
    typer_type = int

    @property
    def python_type(self) -> str:
        return "int"

    @property
    def allowed(self) -> str:
        return f"a whole number from {self.lowest} to {self.highest:,}"

    def check(self, name: str, value: Any) -> int:
        if not (hasattr(value, "__index__") and self.lowest <= value <= self.highest):
            raise invalid(name, value, self.allowed)
        return int(value)


@dataclass(frozen=True)
class Number(Kind):
    lowest: float
    highest: float = math.inf
    typer_type = float

    @property
    def python_type(self) -> str:
        return "float"

    @property
    def allowed(self) -> str:
        if self.highest == math.inf:
            return f"a number of at least {self.lowest:g}"
        return f"a number from {self.lowest:g} to {self.highest:g}"

    def check(self, name: str, value: Any) -> float:
        if not self.lowest <= number_or_nan(value) <= self.highest:
            raise invalid(name, value, self.allowed)
        return float(value)


@dataclass(frozen=True)
class Choice(Kind):
    words: tuple[str, ...]
    # Whether a type checker should take any `str`, and not just these words.
    open_type: bool = False

    @property
    def python_type(self) -> str:
        quoted = ", ".join(f'"{word}"' for word in self.words)
        return "str" if self.open_type else f"Literal[{quoted}]"

    @property
    def allowed(self) -> str:
        return "one of " + ", ".join(self.words)

    def check(self, name: str, value: Any) -> str:
        if str(value).lower() not in self.words:
            raise invalid(name, value, self.allowed)
        # The declared word itself, which may be a member of an enum.
        return self.words[self.words.index(str(value).lower())]


@dataclass(frozen=True)
class Parsed(Kind):
    """Text with a grammar. It is kept as given, so that the summary repeats the user's words."""

    parse: Callable[[object], object]
    annotation: str = "str"

    @property
    def python_type(self) -> str:
        return self.annotation

    def check(self, name: str, value: Any) -> str:
        self.parse(value)
        return str(value)


@dataclass(frozen=True)
class Names(Kind):
    """Names separated by commas, or in Python a sequence of them."""

    may_be_blank: bool = False

    @property
    def python_type(self) -> str:
        return "Names"

    def check(self, name: str, value: Any) -> tuple[str, ...]:
        if isinstance(value, str):
            items = [part.strip() for part in value.split(",")]
        elif isinstance(value, Iterable):
            items = [str(item) for item in value]
        else:
            items = [str(value)]
        if self.may_be_blank:
            return tuple(items)
        if not any(items):
            raise invalid(name, "empty", "names separated by commas")
        return tuple(item for item in items if item)

    def joined(self, name: str, values: Sequence[Any]) -> list[str]:
        return list(dict.fromkeys(item for value in values for item in self.check(name, value)))


class Assignments(Kind):
    """NAME=VALUE, separated by commas or given again; in Python also a mapping."""

    typer_type = list[str]

    @property
    def python_type(self) -> str:
        return "Any"

    def check(self, name: str, value: Any) -> tuple[str, ...]:
        if isinstance(value, Mapping):
            return tuple(f"{key}={each}" for key, each in value.items())
        words = [value] if isinstance(value, str) else [str(each) for each in value]
        # A word with one equals sign is one assignment, whatever commas its names hold.
        items = [x for word in words for x in (word.split(",") if word.count("=") > 1 else [word])]
        assigned: dict[str, str] = {}
        for item in items:
            key, sign, each = (part.strip() for part in item.rpartition("="))
            if not (key and sign and each):
                raise invalid(name, item, "NAME=VALUE")
            if assigned.setdefault(key, each) != each:
                raise InputError(
                    f"{mention(name)} is given more than once for {key}, as {assigned[key]} and "
                    f"{each}.",
                    "Give it only once.",
                )
        return tuple(items)


class FilePath(Kind):
    is_path = True

    @property
    def python_type(self) -> str:
        return "Path"


class FileOrData(FilePath):
    """A path, or in Python an array or a frame."""

    @property
    def python_type(self) -> str:
        return "Any"


@dataclass(frozen=True)
class FileOrWord(FileOrData):
    """As `FileOrData`, or a word with a meaning of its own. A file of that name is ./word."""

    words: tuple[str, ...]


class JoinedFiles(FilePath):
    """A path, or several whose contents are used together."""

    def joined(self, name: str, values: Sequence[Any]) -> Files:
        return Files(values)


class FilesOrData(JoinedFiles, FileOrData):
    """Tables whose columns are joined, or in Python an array or a frame."""

    def check(self, name: str, value: Any) -> Any:
        return _several_files(value) or super().check(name, value)


class FileOrIds(JoinedFiles):
    """Lists of which any one may name an ID, or in Python the IDs themselves."""

    @property
    def python_type(self) -> str:
        return "Ids"

    def check(self, name: str, value: Any) -> str | Files | list[str]:
        if isinstance(value, str | os.PathLike):
            return str(os.fspath(value))
        return _several_files(value) or [str(each) for each in value]


@dataclass(frozen=True)
class IdsOrWord(FileOrIds):
    """As `FileOrIds`, or a word with a meaning of its own. A file of that name is ./word."""

    words: tuple[str, ...]

    def joined(self, name: str, values: Sequence[Any]) -> Files:
        if words := [word for word in self.words if word in values]:
            raise InputError(
                f"{mention(name)} is given more than once, as {listed(values)}.",
                f"Files can be joined, but {words[0]} stands alone.",
            )
        return Files(values)


@dataclass(frozen=True)
class Several(Kind):
    """One word or more; in Python each may be data in place of a path."""

    is_path: bool = True
    typer_type = list[str]

    @property
    def python_type(self) -> str:
        return "Any"

    def check(self, name: str, value: Any) -> tuple[Any, ...]:
        return tuple(_path_as_text(each) for each in value)


def parse_calls(text: str) -> dict[str, float]:
    """The copies for each code of `A=0,H=1,B=2`."""
    copies_by_code: dict[str, float] = {}
    for item in text.split(","):
        written_code, _, written_copies = item.rpartition("=")
        code = written_code.strip()
        copies = number_or_nan(written_copies)
        if not code or code in copies_by_code or not 0 <= copies <= MOST_COPIES:
            raise invalid("calls", text, EXPECTED)
        copies_by_code[code] = copies
    return copies_by_code


class CallCodes(CommaSeparated):
    """Text such as A=0,H=1,B=2, or in Python a mapping. It is kept as text."""

    @property
    def python_type(self) -> str:
        return "str | Mapping[Any, float]"

    def check(self, name: str, value: Any) -> str:
        if isinstance(value, Mapping):
            value = ",".join(f"{code}={copies}" for code, copies in value.items())
        parse_calls(str(value))
        return str(value)
