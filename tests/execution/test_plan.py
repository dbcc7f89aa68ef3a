from itertools import combinations, pairwise

import pytest

from gencorr_cli.execution import resources
from gencorr_cli.execution.blocks import TuplePlan, VariantPlan, shard_span, work_in


@pytest.mark.parametrize(
    ("features", "order", "width", "first_last"),
    [(2, 2, 4, 0), (50, 2, 16, 0), (50, 2, 7, 41), (23, 3, 5, 0), (14, 4, 3, 9), (9, 6, 64, 0)],
)
def test_blocks_hold_every_tuple_once_and_count_them(features, order, width, first_last):
    plan, seen = TuplePlan(features, order, width, first_last), []
    for block in range(plan.blocks):
        assert plan.work_before(block) == len(seen)
        lasts = range(*plan.panel(plan.panel_of(block)))
        prefixes = plan.prefixes((block, block + 1)).tolist()
        seen += [(*prefix, last) for prefix in prefixes for last in lasts if last > prefix[-1]]
    assert sorted(seen) == [x for x in combinations(range(features), order) if x[-1] >= first_last]


@pytest.mark.parametrize("shards", [2, 16, 100])
@pytest.mark.parametrize(
    "plan",
    [
        TuplePlan(44_428, 2, 8192),
        TuplePlan(500_000, 2, 768),
        TuplePlan(1500, 3, 8192),
        VariantPlan(40_000),
    ],
)
def test_shards_are_balanced(plan, shards):
    spans = [shard_span(plan, shard, shards) for shard in range(1, shards + 1)]
    assert (spans[0][0], spans[-1][1]) == (0, plan.blocks)
    assert all(a[1] == b[0] for a, b in pairwise(spans))
    work = [work_in(plan, span) for span in spans]
    assert max(work) <= 1.05 * min(work)


@pytest.fixture
def large_machine(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    for name in ("CPUS_PER_TASK", "CPUS_ON_NODE", "MEM_PER_NODE", "MEM_PER_CPU"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)
    for name in resources.CORE_VARIABLES:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("name", ["NSLOTS", "NCPUS", "PBS_NUM_PPN", "PBS_NP", "LSB_DJOB_NUMPROC"])
def test_other_schedulers_set_the_cores(large_machine, tmp_path, monkeypatch, name):
    monkeypatch.setenv(name, "3")
    assert resources.allotted_cpus(tmp_path) == 3


@pytest.mark.parametrize(
    "files",
    [
        {
            "job/cpu.max": "250000 100000",
            "job/step/cpu.max": "max 100000",
            "job/memory.max": "7000000",
        },
        {
            "job/cpu.max": "300000 100000",
            "job/memory.max": "9000000",
            "job/memory.high": "max",
            "job/step/memory.high": "7000000",
        },
        {
            "cpu/job/step/cpu.cfs_quota_us": "300000",
            "cpu/job/step/cpu.cfs_period_us": "100000",
            "memory/job/memory.limit_in_bytes": "7000000",
        },
    ],
)
def test_control_groups_set_the_allotment(large_machine, tmp_path, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    files["proc/self/cgroup"] = "4:cpu,cpuacct:/job/step\n3:memory:/job/step\n0::/job/step\n"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert resources.allotted_cpus(tmp_path) == 3
    assert resources.allotted_memory(tmp_path) == 7_000_000


def test_slurm_sets_the_allotment(large_machine, tmp_path, monkeypatch):
    assert resources.allotted_cpus(tmp_path) == 64
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert (resources.allotted_cpus(tmp_path), resources.allotted_memory(tmp_path)) == (
        4,
        400 << 20,
    )
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "300")
    assert resources.allotted_memory(tmp_path) == 300 << 20
