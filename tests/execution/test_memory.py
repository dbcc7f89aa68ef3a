import pytest

from gencorr_cli import InputError
from gencorr_cli.execution import resources
from gencorr_cli.execution.memory import MemoryBudget, Need
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import in_flags

MB = 1 << 20


@pytest.fixture(autouse=True)
def holding_30_megabytes(monkeypatch):
    monkeypatch.setattr(resources, "resident_memory", lambda: 30 * MB)
    monkeypatch.setattr(resources, "peak_memory", lambda: 30 * MB)


def test_threads_are_cut_to_those_that_fit_and_come_back():
    threads, said = Threads(8), []
    budget = MemoryBudget("500M", threads, lambda code, message: said.append(in_flags(message)))
    budget.reserve(Need(100 * MB, 90 * MB), "A step")
    assert (threads.count, said) == (3, ["Only 3 of 8 threads fit in --memory."])
    assert budget.planned == 470 * MB
    budget.reserve(Need(MB, MB), "A small step")
    assert threads.count == 8


def test_a_refusal_names_a_cap_that_is_enough():
    need = Need(600 * MB, 50 * MB)
    with pytest.raises(InputError, match="at least --memory 795M, or ask for less"):
        MemoryBudget("500M", Threads(1), print).reserve(need, "A step", "ask for less")
    MemoryBudget("795M", Threads(1), print).reserve(need, "A step")


def test_a_refusal_names_the_cap_of_a_larger_step_to_come():
    budget = MemoryBudget("200M", Threads(1), print)
    budget.forecast = lambda: 900 * MB
    budget.reserve(Need(MB), "A small step")
    with pytest.raises(InputError, match=r"needs 318M .*\n.*at least --memory 1060M, which is"):
        budget.reserve(Need(200 * MB), "A step")
