"""The shortcuts for tidy files give what the general reader gives, faults included."""

import os
import random
from pathlib import Path

import pytest

from gencorr_cli import InputError
from gencorr_cli.inputs.plink import bed
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.tables.table import CellTable
from gencorr_cli.inputs.tables.text_table import TextTable
from gencorr_cli.options.data import ReadOptions

ROUNDS = 5 * int(os.environ.get("GENCORR_FUZZ_ROUNDS", 60))
CELLS = ["1", "2.5", "-9", "NA", "s1", "007", "#x", "##", "x^", "1,5", ".", "a\\"]


def flawed(rng, lines, delimiter):
    lines = list(lines)
    for _ in range(rng.choice([0, 1, 1, 2, 3])):
        at, other = rng.randrange(len(lines)), rng.randrange(len(lines))
        line = lines[at]
        lines[at] = rng.choice(
            [
                "",
                "#" + line,
                "title\n" + line,
                "\n" + line,
                delimiter + line,
                line + delimiter,
                line + "\r",
                line.replace(delimiter, rng.choice([" ", "\t", delimiter * 2]), 1),
                line.rpartition(delimiter)[0],
                line.rpartition(delimiter)[0] + delimiter,
                delimiter * line.count(delimiter),
            ]
        )
        if rng.random() < 0.3:  # keeps the number of delimiters in the file
            lines[other] = lines[other].rpartition(delimiter)[0]
            lines[rng.randrange(len(lines))] += delimiter
    return "\n".join(lines) + rng.choice(["", "\n", "\n", "\n\n"])


def opened(content):
    Path("table").write_bytes(content.encode())
    reading = Reading(ReadOptions(), lambda code, message: None, Path, Path)
    return reading.open("table"), reading


def outcome(select, table):
    try:
        columns = select(table, range(len(table.names)))
    except InputError as error:
        return str(error)
    return [column.to_list() for column in columns.series], columns.lines.tolist()


def test_tidy_tables():
    taken = 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        delimiter, width = rng.choice(",;\t |"), rng.randint(2, 4)
        rows = [["IID", "A", "B", "C"][:width]] * (rng.random() < 0.7)
        rows += [rng.choices(CELLS, k=width) for _ in range(rng.randint(not rows, 6))]
        content = flawed(rng, map(delimiter.join, rows), delimiter)
        try:
            table = TextTable(*opened(content), fixed=delimiter.isspace() and rng.random() < 0.5)
        except InputError:
            continue
        assert outcome(TextTable.select, table) == outcome(CellTable.select, table), content
        taken += table._tidy is not None
    assert taken > ROUNDS / 10


@pytest.mark.parametrize("content", ["IID,A", "IID,A\nx^,1\n", "IID,A,B\na,1,2\nc,1\nb,1,2,"])
def test_tables_that_only_look_tidy(content):
    table = TextTable(*opened(content))
    assert outcome(TextTable.select, table) == outcome(CellTable.select, table)


def test_tidy_bim_files():
    taken = 0
    for seed in range(ROUNDS // 2):
        rng = random.Random(seed)
        rows = [
            ["1", rng.choice(CELLS), "0", rng.choice(["5", "-9", "007"]), "A", "G"]
            for _ in range(rng.randint(1, 4))
        ]
        file, reading = opened(content := flawed(rng, map("\t".join, rows), "\t"))
        if (quick := bed._read_tidy_bim(file)) is not None:
            general = bed.bim_variants(TextTable(file, reading, fixed=True))
            assert quick.equals(general), content
            taken += 1
    assert taken > ROUNDS / 20
