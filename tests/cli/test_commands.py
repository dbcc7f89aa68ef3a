import csv
import gzip
import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import (
    GENCORR,
    SAMPLE,
    SAMPLE_INPUTS,
    gencorr,
    genotypes,
    in_process,
    read_tsv,
    summary_of,
    write_bed,
    write_table,
)
from typer.testing import CliRunner

import gencorr_cli
from gencorr_cli import api_options
from gencorr_cli.cli.app import COMMANDS, build_app

HEADERS = {
    "screen": "RANK ID CHROM POS A1 A2 A1_FREQ N SCORE SIGNAL P LOG10P R_Y1 R_Y2 R_Y3 R_Y4",
    "interact": "RANK ID_1 ID_2 CHROM_1 POS_1 A1_1 CHROM_2 POS_2 A1_2 LD_R2 N SCORE SIGNAL P "
    "LOG10P K_Y1 K_Y2 K_Y3 K_Y4 DISTANCE MIN_CELL MAX_SHARE P_ROBUST FLAGS",
}


@pytest.mark.parametrize("command", HEADERS)
@pytest.mark.parametrize("cutoff", ["nlogn", "score:99"])
def test_columns_do_not_depend_on_the_rows(command, cutoff):
    in_process(command, *SAMPLE_INPUTS, "--cutoff", cutoff, "-o", "out.tsv")
    assert Path("out.tsv").read_text().splitlines()[0].split("\t") == HEADERS[command].split()


def test_every_output_format_holds_the_same_table():
    for name in ("a.tsv", "b.csv", "c.tsv.gz", "d.csv.gz", "e.parquet"):
        in_process("screen", *SAMPLE_INPUTS, "-o", name)
        assert Path(f"{name[0]}.summary.json").exists()
    assert gzip.decompress(Path("c.tsv.gz").read_bytes()) == Path("a.tsv").read_bytes()
    assert pl.read_csv("b.csv").equals(read_tsv(Path("a.tsv"))) and pl.read_csv("d.csv.gz").equals(
        pl.read_csv("b.csv")
    )
    assert pl.read_parquet("e.parquet")["ID", "SCORE", "P"].equals(
        pl.read_csv("b.csv")["ID", "SCORE", "P"]
    )


def test_from_a_pipe_into_a_pipe_that_closes():
    command = [*GENCORR, "interact", "-", *SAMPLE_INPUTS[1:], "--top", "5000", "-q"]
    genotypes = gzip.compress(Path(f"{SAMPLE}.csv").read_bytes())
    read_to_its_end = subprocess.run(command, input=genotypes, capture_output=True, check=True)
    with subprocess.Popen(command, stdin=-1, stdout=-1, stderr=-1) as scan:
        scan.stdin.write(genotypes)
        scan.stdin.close()
        assert scan.stdout.readline().startswith(b"RANK\t")
        scan.stdout.close()
        assert (scan.wait(), scan.stderr.read()) == (0, read_to_its_end.stderr)


def test_a_summary_replays_its_run():
    in_process(
        "interact", *SAMPLE_INPUTS, "--pcs", 2, "--cutoff", "fp:2", "--seed", 7, "-o", "out.parquet"
    )
    summary = summary_of("out.parquet")
    known = api_options.InteractOptions.__optional_keys__
    options = {name: value for name, value in summary["options"].items() if name in known}
    again = gencorr_cli.interact(
        summary["options"]["genotypes"], summary["options"]["traits"], **options
    )
    assert again.table.height and again.table.equals(pl.read_parquet("out.parquet"))
    assert {Path(x["path"]).suffix: x["size"] for x in summary["inputs"]}[".bed"] == 3 + 600 * 75
    assert read_tsv(Path("out.pcs.tsv")).columns == ["FID", "IID", "PC1", "PC2"]


def test_names_stay_text(capfd):
    rng = np.random.default_rng(0)
    ids = ["=1+1", "\x1b[31mred", "[bold]x[/bold]", "@a", "'=b"]
    write_bed("g", genotypes(rng, 50, 5), ids=ids)
    write_table("y.csv", rng.normal(size=(50, 1)))
    Path("y.csv").write_text(Path("y.csv").read_text().replace("Y1", '"a\tb\x1b]0;x\nc"'))
    in_process("screen", "g", "--pheno", "y.csv")
    out, said = capfd.readouterr()
    assert "\x1b" not in out + said and {line.count("\t") for line in out.splitlines()} == {12}
    in_process("screen", "g", "--pheno", "y.csv", "-o", "out.csv")
    written = {row["ID"] for row in csv.DictReader(Path("out.csv").read_text().splitlines())}
    assert written == {"'=1+1", "\\x1b[31mred", "[bold]x[/bold]", "'@a", "''=b"}


def test_help_loads_no_numeric_library():
    command = [sys.executable, "-X", "importtime", "-m", "gencorr_cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded and not loaded & {"numpy", "polars", "scipy", "matplotlib"}
    assert all(name in done.stdout for name in COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_and_no_python_types(name):
    shown = CliRunner().invoke(build_app(), [name, "--help"]).stdout
    assert f"Example: gencorr {name}" in shown
    assert not re.search(r"<\w+(\[\w+\])?>|TEXT|INTEGER", shown)


def test_shell_completion():
    asked = {
        "_GENCORR_COMPLETE": "complete_bash",
        "COMP_WORDS": "gencorr screen --ph",
        "COMP_CWORD": "2",
    }
    assert gencorr(env=os.environ | asked).stdout.split() == ["--pheno"]


def on_a_terminal(arguments, **variables):
    ours, theirs = pty.openpty()
    environment = (
        {k: v for k, v in os.environ.items() if k != "NO_COLOR"} | {"TERM": "xterm"} | variables
    )
    shown = b""
    with subprocess.Popen(
        [sys.executable, *arguments], stdout=theirs, stderr=theirs, env=environment
    ):
        os.close(theirs)
        with suppress(OSError):
            while piece := os.read(ours, 4096):
                shown += piece
    os.close(ours)
    return shown.decode()


def test_a_plain_screen_loads_no_reader_or_model_that_it_does_not_use():
    command = [sys.executable, "-X", "importtime", "-m", "gencorr_cli", "screen", *SAMPLE_INPUTS]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "plink.bed" in loaded
    for unused in (
        "scipy",
        "crosses",
        "letter_calls",
        "per_trait",
        "nulls.mixed",
        "nulls.iterative",
    ):
        assert unused not in loaded


# The sample's scan may be over before the thread that draws has had its turn.
NO_STEP_ENDS_UNDRAWN = """
import threading
from gencorr_cli import cli

drawn = threading.Event()

def show(*state, show=cli.console.Bar.show):
    show(*state)
    drawn.set()

def end(steps, meter, end=cli.console.Steps._end):
    with steps._lock:
        drawn.clear()
    assert drawn.wait(60)
    end(steps, meter)

cli.console.Bar.show, cli.console.Steps._end = show, end
cli.console.BAR_AFTER_SECONDS, cli.console.TICK_SECONDS = 0, 0.01
cli.main()
"""


def test_a_terminal_gets_a_bar_and_no_color_is_honoured():
    arguments = ["-c", NO_STEP_ENDS_UNDRAWN, "interact", *SAMPLE_INPUTS, "-o", "out.tsv"]
    coloured, plain = on_a_terminal(arguments), on_a_terminal(arguments, NO_COLOR="1")
    assert "Scanning pairs" in coloured and "left" in plain
    assert "\x1b[32m" in coloured or "\x1b[9" in coloured
    assert not any(code in plain for code in ("\x1b[3", "\x1b[9"))


def test_summary_on_request_and_version():
    in_process("screen", *SAMPLE_INPUTS, "--top", 1, "--summary", "s.json")
    version = json.loads(Path("s.json").read_text())["versions"]["gencorr"]
    assert gencorr("--version").stdout == f"gencorr {version}\n"


@pytest.mark.parametrize("plink_ids", [False, True])
def test_joined_ids_still_match_after_convert(plink_ids):
    rng = np.random.default_rng(0)
    x, y = genotypes(rng, 30, 5), rng.normal(size=(30, 1))
    write_table("x.csv", x, "V", [f"s{i}_s{i}" for i in range(30)])
    write_table("y.csv", y[::-1], ids=[f"s{i}" for i in range(30)][::-1], plink=plink_ids)
    in_process("convert", "x.csv", "-o", "c")
    assert (
        gencorr_cli.screen("c", "y.csv")
        .table["SCORE"]
        .equals(gencorr_cli.screen(x, y).table["SCORE"])
    )


def test_traits_left_among_genotypes_are_pointed_out():
    both = pl.read_csv(f"{SAMPLE}.csv", null_values="NA").join(
        pl.read_csv(SAMPLE_INPUTS[2]), on="IID"
    )
    assert "except for Y3, Y4." in gencorr_cli.screen(both, ["Y1", "Y2"]).summary["warnings"][0]


def test_files_of_an_earlier_run_are_pointed_out(capfd):
    Path("out").mkdir()
    for name in ("out/report.html", "out/holdout.tsv", "list.txt"):
        Path(name).write_text("snp6")
    in_process("fit", *SAMPLE_INPUTS, "--features", "list.txt", "-o", "out")
    assert capfd.readouterr().err.count("is from an earlier run") == 2
