"""One scan's finished blocks on disk. A part is renamed into place, so to exist is to be whole."""

import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from gencorr_cli.execution.plan import Span
from gencorr_cli.execution.rows import Rows
from gencorr_cli.files.outputs import Staging


class Parts:
    def __init__(
        self,
        folder: Path,
        blocks: int,
        notify: Callable[[str], None],
        before_saving: Callable[[], None] | None,
    ) -> None:
        """Without `before_saving`, the folder can only be read, and nothing is saved."""
        self._folder, self._blocks, self._notify = folder, blocks, notify
        self._before_saving = before_saving
        self.on_disk: list[Span] = []  # what this object has loaded or saved

    def save(self, spans: list[Span], rows: Rows) -> None:
        if not self._before_saving:
            return
        self._before_saving()
        self._folder.mkdir(parents=True, exist_ok=True)
        name = f"{min(spans)[0]}-{max(spans)[1]}-{secrets.token_hex(6)}.npz"
        with Staging(durable=True) as staging, staging.open(self._folder / name) as stream:
            np.savez(stream, blocks=self._blocks, spans=np.array(spans), **vars(rows))
        self.on_disk += spans

    def _read(self, path: Path, empty: Rows) -> tuple[list[Span], Rows] | None:
        try:
            # The archive's checksums are verified as it is read.
            with path.open("rb") as stream, np.load(stream) as part:
                rows = Rows(part["members"], part["score"], part["values"])
                if part["blocks"] == self._blocks and rows.values.shape[1] == empty.values.shape[1]:
                    return [(start, stop) for start, stop in part["spans"].tolist()], rows
        except FileNotFoundError:
            return None
        except (PermissionError, MemoryError):
            raise
        except Exception:  # damage shows up as any of a dozen errors
            pass
        self._notify(f"{path} is damaged, so its blocks count as not done.")
        with suppress(OSError):  # another job has done it, or the folder is not ours to change
            path.replace(path.with_suffix(".damaged"))
        return None

    def load(self, empty: Rows, within: Span | None = None) -> tuple[list[Span], Rows]:
        done, found = [], [empty]
        for path in sorted(self._folder.glob("*.npz")):
            match = re.match(r"(\d+)-(\d+)-", path.name)
            if not match or (within and (int(match[2]) <= within[0] or int(match[1]) >= within[1])):
                continue
            if part := self._read(path, empty):
                done += part[0]
                found.append(part[1])
        self.on_disk += done
        return done, Rows.join(found).in_input_order()
