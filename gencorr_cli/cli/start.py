"""What every command does first and last."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gencorr_cli.cli.console import Console
from gencorr_cli.execution import process_limits, resources
from gencorr_cli.execution.log import Summary
from gencorr_cli.options.declaration import checked, declared
from gencorr_cli.options.running import MachineOptions, OutputOptions
from gencorr_cli.output.wording import summary_lines
from gencorr_cli.phrases import duration


def start(given: dict[str, Any]) -> tuple[Console, OutputOptions]:
    """Takes the output options out of `given`. Call before importing any numeric library."""
    asked = checked(MachineOptions, {"threads": given.get("threads")}).threads
    process_limits.prepare_libraries(asked or resources.allotted_cpus())
    outputs = checked(OutputOptions, given)
    for name in declared(OutputOptions):
        given.pop(name, None)
    return Console(outputs.quiet), outputs


def closing_lines(summary: Summary, written: Sequence[Path]) -> list[str]:
    lines = summary_lines(summary) if "samples" in summary else []
    wrote = f"; wrote {', '.join(map(str, written))}" if written else ""
    took = duration(summary["timings_seconds"]["total"])
    return [*lines, f"Done in {took} ({summary['kernel']} kernel){wrote}"]
