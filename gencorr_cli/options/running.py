"""Options that say where a run takes place and where its results go. None changes a result."""

from dataclasses import dataclass

from gencorr_cli.messages import mention
from gencorr_cli.options.declaration import CLUSTERS, MACHINE, OUTPUT, option, switch
from gencorr_cli.options.kinds import FilePath, Parsed, Text, Whole
from gencorr_cli.options.parsing import Shard, parse_memory, parse_shard, parse_walltime


@dataclass(frozen=True)
class MachineOptions:
    threads: int | None = option(
        Whole(1, 4096),
        "N",
        "Use N threads. Default: the processors allotted to this job.",
        panel=MACHINE,
        changes_result=False,
    )
    memory: str | None = option(
        Parsed(parse_memory),
        "SIZE",
        "Stay within this much memory, such as 500M or 8G. Default: 4G, or the job's allotment "
        "if that is less.",
        panel=MACHINE,
        changes_result=False,
    )
    kernel: str = option(
        Text(),
        "NAME",
        "Compute with the numpy, avx512vbmi, avx512vnni, avxvnni, avx2 or neon kernel; auto takes "
        "the fastest that runs here.",
        default="auto",
        panel=MACHINE,
        changes_result=False,
    )


@dataclass(frozen=True)
class JobOptions:
    work_dir: str | None = option(
        FilePath(),
        "DIR",
        "Save finished work in this folder, and resume from it after an interruption.",
        panel=CLUSTERS,
        changes_result=False,
    )
    shard: str | None = option(
        Parsed(parse_shard),
        "K/N",
        f"Run only the K-th of N shares of the scan, into {mention('work_dir')}; gencorr merge "
        "joins them.",
        panel=CLUSTERS,
        changes_result=False,
    )
    scheduler: str | None = option(
        Text(),
        "ADDRESS",
        "Run the scan on the Dask scheduler at this address, or the one in this scheduler file.",
        panel=CLUSTERS,
        changes_result=False,
    )
    dry_run: bool = switch(
        "Check the inputs and estimate the time and memory, without scanning.",
        panel=CLUSTERS,
        changes_result=False,
    )
    walltime: str | None = option(
        Parsed(parse_walltime),
        "TIME",
        f"With {mention('dry_run')}, say how many shards are needed if each has this long, such as "
        "4h.",
        panel=CLUSTERS,
        changes_result=False,
    )

    @property
    def own_shard(self) -> Shard | None:
        return parse_shard(self.shard) if self.shard else None


@dataclass(frozen=True)
class OutputOptions:
    """Only the command line has these: the Python API returns its results."""

    output: str | None = option(
        FilePath(),
        "FILE",
        "Write the table to this .tsv or .csv (either may end in .gz), .xlsx or .parquet. "
        "Default: standard output.",
        panel=OUTPUT,
        aliases=("-o", "--out"),
    )
    summary: str | None = option(
        FilePath(),
        "FILE",
        "Write the JSON summary to FILE. Default: beside the output.",
        panel=OUTPUT,
    )
    pcs_out: str | None = option(
        FilePath(),
        "FILE",
        f"Write the components of {mention('pcs')} to FILE. Default: beside the output.",
        panel=OUTPUT,
    )
    plots: str | None = option(
        FilePath(),
        "DIR",
        "Also write each figure of the report into this folder, as PNG and PDF.",
        panel=OUTPUT,
    )
    quiet: bool = switch("Print only warnings and errors.", panel=OUTPUT, aliases=("-q",))
