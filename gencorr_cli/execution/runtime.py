"""What the long steps of a run have to work with."""

from dataclasses import dataclass

from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.memory import MemoryBudget
from gencorr_cli.execution.random_streams import RandomStreams
from gencorr_cli.execution.scanner import Scanner
from gencorr_cli.execution.threads import Threads
from gencorr_cli.execution.workspace import Workspace


@dataclass(frozen=True)
class Runtime:
    """For a step that uses most of these. Any other takes only those that it uses."""

    threads: Threads
    budget: MemoryBudget
    random: RandomStreams
    workspace: Workspace
    scanner: Scanner
    log: RunLog
