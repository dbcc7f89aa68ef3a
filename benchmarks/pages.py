"""Keeps the measured tables of a docs page current."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def fill(page: str, name: str, table: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->`."""
    marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.S)
    text, found = marked.subn(
        lambda match: f"{match[1]}\n{table}\n{match[2]}", Path(page).read_text()
    )
    if found != 1:
        raise SystemExit(f"{page} needs one place marked {name}.")
    Path(page).write_text(text)
    print(table, flush=True)
