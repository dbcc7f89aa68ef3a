"""What a batch log says while a run goes on."""

import re
from types import SimpleNamespace

import pytest
from helpers import SAMPLE, SAMPLE_INPUTS, in_process, wait_until

from gencorr_cli.cli import console


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(seconds=0.0)
    frozen = SimpleNamespace(monotonic=lambda: now.seconds, sleep=console.time.sleep)
    monkeypatch.setattr(console, "time", frozen)
    monkeypatch.setattr(console, "TICK_SECONDS", 0.001)
    return now


def test_time_left_counts_neither_saved_work_nor_waiting(clock):
    meter = console.Meter("Scanning", 100)
    clock.seconds += 50
    meter.add(40, True)
    clock.seconds += 1020
    meter.waited(1000)
    meter.add(20, False)
    assert str(meter) == "60%, 40.0 s left"


def test_a_step_that_reports_nothing_is_still_shown(clock):
    said = []
    with console.Steps(console.LogLines(said.append)).progress("Fitting", 0):
        clock.seconds += 12
        wait_until(lambda: said)
        clock.seconds += 3
    assert said == ["Fitting: 12.0 s so far", "Fitting: ended after 15.0 s"]


def test_a_log_gets_plain_lines(clock):
    said = []
    with console.Steps(console.LogLines(said.append)).progress("Scanning", 100) as advance:
        advance(20, False)
        clock.seconds += 10
        wait_until(lambda: said)
    assert said[0] == "Scanning: 20%, 40.0 s left"


def test_every_stage_is_a_step(monkeypatch):
    titles, begin = [], console.Steps._begin
    monkeypatch.setattr(
        console.Steps,
        "_begin",
        lambda steps, meter: (titles.append(meter.title), begin(steps, meter)),
    )
    table = [f"{SAMPLE}.csv", *SAMPLE_INPUTS[1:]]
    in_process("interact", *table, "--recommended", "--top", 2, "-o", "out.tsv")
    story = "Reading .*csv.*Fitting the mixed.*condition.*Scanning pairs.*Refitting.*Writing"
    assert re.search(story, " | ".join(titles))
