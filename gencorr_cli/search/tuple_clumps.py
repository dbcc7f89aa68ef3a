"""Clumps of tuples, for which a scan must keep many more rows than are written."""

from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.messages import mention
from gencorr_cli.notices import Code, Notify
from gencorr_cli.search.clumping import Clumper, Clumps
from gencorr_cli.search.refine import Search

# Rows scanned for each clump wanted, at the least, and how much deeper each retry goes.
CLUMP_DEPTH, LEAST_CLUMP_DEPTH, DEEPER = 100, 20_000, 8
# Rows that must each be refitted are asked for more sparingly, since more need no new scan.
REFITTED_CLUMP_DEPTH, LEAST_REFITTED_DEPTH, REFITTED_DEEPER = 8, 250, 2


def scan_depth(top: int | None, clumping: bool, refitted: bool) -> int | None:
    """How many rows a search keeps so that `top` can be written."""
    if not (top and clumping):
        return top
    if refitted:
        return max(REFITTED_CLUMP_DEPTH * top, LEAST_REFITTED_DEPTH)
    return max(CLUMP_DEPTH * top, LEAST_CLUMP_DEPTH)


class DeeperScans:
    """Asks a search for more rows."""

    def __init__(self, search: Search, keep: Keep, refitted: bool, notify: Notify) -> None:
        """`keep` is what it was first asked for."""
        self._search = search
        self._keep = keep
        self._factor = REFITTED_DEEPER if refitted else DEEPER
        self._notify = notify

    def after(self, rows: Rows) -> Rows | None:
        """More ranked rows, or None if there are no more or no room for them."""
        depth = self._keep.top
        if not depth or len(rows) < depth:
            return None
        self._keep = Keep(self._factor * depth, self._keep.floor)
        more = self._search.deeper(self._keep)
        if more is None:
            self._notify(
                Code.FEWER_ROWS,
                f"The best {len(rows):,} rows hold too few distinct loci, and more do not fit in "
                f"{mention('memory')}.",
            )
        return more


def distinct_loci(
    rows: Rows, top: int | None, clumper: Clumper, deeper: DeeperScans | None
) -> tuple[Rows, Clumps]:
    """Clumps the rows, scanning deeper while they hold fewer than `top` loci."""
    while True:
        clumps = clumper.clump(rows.members, top)
        enough = not top or len(clumps.leads) == top
        more = None if enough or not deeper else deeper.after(rows)
        if more is None:
            return rows, clumps
        rows = more
