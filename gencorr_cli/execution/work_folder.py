"""The folder that resumed runs and shards share: a plan, prepared inputs, and saved parts."""

import hashlib
import json
import os
from pathlib import Path
from typing import NoReturn, cast

from gencorr_cli.errors import InputError
from gencorr_cli.execution import saved_plan
from gencorr_cli.execution.contents import CheckedFile, Contents, recorded_hashes
from gencorr_cli.execution.input_watch import InputWatch
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.saved_plan import KnownInputs, PlannedInput, SavedPlan, content, is_large
from gencorr_cli.execution.saved_work import Build, Checkpoint, Parts, Prepared
from gencorr_cli.files import InputFile, check_folder, is_writable
from gencorr_cli.messages import mention
from gencorr_cli.options.settings import IN_MEMORY, OPTIONS, Settings, named_files, without_paths
from gencorr_cli.summary import InputRecord, StoredOptions
from gencorr_cli.version import VERSION

KEY_CHARACTERS = 12


def _key(*facts: object) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:KEY_CHARACTERS]


def _chosen(options: StoredOptions) -> StoredOptions:
    """Without those at their defaults, so that new options do not change a key."""
    defaults = Settings().described()
    return {name: value for name, value in options.items() if value != defaults.get(name)}


def _changed_options(before: StoredOptions, now: StoredOptions) -> list[str]:
    # An option that a later version adds is at its default in an older plan.
    before = Settings().described() | before
    wherever_before, wherever_now = without_paths(before), without_paths(now)
    changes = []
    for name in now:
        if wherever_before[name] != wherever_now[name]:
            old, new = (json.dumps(each[name], ensure_ascii=False) for each in (before, now))
            changes.append(f"{name if name == 'genotypes' else mention(name)} was {old}, now {new}")
    return changes


def as_begun(settings: Settings) -> Settings:
    """A scan that an earlier version began goes on with what --recommended then stood for."""
    chosen, folder = settings.recommendation.recommended_options, settings.job.work_dir
    plan = saved_plan.read_plan(Path(folder)) if chosen and folder else None
    if not (chosen and plan):
        return settings
    newer = {name: OPTIONS[name].default for name in chosen if name not in plan["options"]}
    known = tuple(name for name in chosen if name not in newer)
    return settings.changed(**newer, recommended_options=known)


def _refuse_record(record: Path) -> NoReturn:
    raise InputError(
        f"{record} is damaged, so the saved work cannot be checked against the inputs.",
        f"Use a new {mention('work_dir')}; or, if you know that the inputs are unchanged, delete "
        "that file.",
    )


class WorkFolder:
    def __init__(
        self,
        path: Path,
        command: str,
        settings: Settings,
        watch: InputWatch,
        log: RunLog,
        merging: bool = False,
    ) -> None:
        """A merge can do with a folder that it can only read."""
        self.path = path
        self._command = command
        self._options = settings.deciding()
        self._for_the_merge = settings.for_the_merge()
        self._watch = watch
        self._log = log
        if IN_MEMORY in json.dumps(self._options):
            raise InputError("A work folder needs its inputs in files.", "Give paths, not data.")
        self._is_writable = not merging or is_writable(path)
        if not merging:
            check_folder(path)
            path.mkdir(parents=True, exist_ok=True)
        in_parts = command == "screen" and bool(settings.job.shard) and not settings.job.scheduler
        self.contents = Contents(in_parts, watch, log)
        self.prepared_names: list[str] = []  # what is ready for a later run
        self._prepared = Prepared(self.contents, in_parts, log)
        self._inputs: list[PlannedInput] = []
        self._is_committed = False
        self._plan = self._read_plan()

    def _refuse(self, *changes: str) -> NoReturn:
        raise InputError(
            f"{self.path} holds another scan: {'; '.join(changes)}.",
            "Repeat the original command on the original files, or use a new "
            f"{mention('work_dir')}.",
        )

    def _read_plan(self) -> SavedPlan | None:
        plan = saved_plan.read_plan(self.path)
        if plan is None:
            return None
        changes = _changed_options(plan["options"], self._options)
        if plan["command"] != self._command:
            changes.insert(0, f"the command was {plan['command']}")
        if changes:
            self._refuse(*changes)
        return plan

    def _known_inputs(self, plan: SavedPlan) -> KnownInputs:
        return KnownInputs(plan["inputs"], named_files(plan["options"]), named_files(self._options))

    def _require_known(self, file: PlannedInput, plan: SavedPlan) -> None:
        known = self._known_inputs(plan)
        if difference := known.difference(file):
            self._refuse(difference)
        if known.has(file):
            return
        if not self._is_committed:
            self._refuse(f"{file['path']} was not among its inputs")
        # Only `run` opens files between its scans, and it has the folder to itself.
        self._watch.require_unchanged()
        plan["inputs"].append({**file, "late": True})
        saved_plan.rewrite(self.path, plan)

    def register(self, file: InputFile, record: InputRecord) -> None:
        if file.piped:
            raise InputError(
                f"{file.label} is a pipe, which a work folder cannot read again.",
                "Save it to a file first.",
            )
        described = cast(PlannedInput, record)  # whose further keys are optional
        if self._plan:
            self._require_known(described, self._plan)
        if is_large(described):
            # Two inputs may differ only where the fingerprint does not look.
            alike_before = [content(each) for each in self._inputs].count(content(described))
            self._check_pieces(file, self.path / "inputs" / _key(content(described), alike_before))
        self._inputs.append(described)

    def _check_pieces(self, file: InputFile, records: Path) -> None:
        def refuse() -> NoReturn:
            self._refuse(f"{file.path} has changed")

        known = recorded_hashes(records, _refuse_record)
        self.contents.add(
            CheckedFile(file.path, known, refuse, records if self._is_writable else None)
        )

    def commit(self) -> None:
        """Write the plan. This waits until the inputs have proved usable, so that a typing
        mistake does not claim the folder."""
        self.contents.settle()
        if self._is_committed:
            return
        if self._plan is None:
            saved_plan.claim(self.path, self._new_plan())
            self._plan = self._read_plan()
        assert self._plan is not None
        for file in self._inputs:
            self._require_known(file, self._plan)
        if lacking := self._known_inputs(self._plan).lacking(self._inputs):
            self._refuse(*(f"{path} is gone" for path in lacking))
        self._is_committed = True

    def _new_plan(self) -> SavedPlan:
        return {
            "format_version": saved_plan.FORMAT_VERSION,
            "gencorr": VERSION,
            "command": self._command,
            "folder": os.path.abspath(self.path),
            "options": self._options,
            "for_the_merge": self._for_the_merge,
            "inputs": self._inputs,
        }

    def _keys(self) -> list[str]:
        """Those under which a prepared folder may be found. A new one gets the last."""
        contents = [content(file) for file in self._inputs]
        key = _key(without_paths(_chosen(self._options)), contents)
        if not self._plan or self._plan["format_version"] > 1:
            return [key]
        # Version 1 went by the paths, and by however many inputs had been opened.
        options, inputs = _chosen(self._plan["options"]), self._plan["inputs"]
        return [*(_key(options, inputs[:count]) for count in range(1, len(inputs) + 1)), key]

    def once(self, name: str, build: Build) -> Path | None:
        """A folder that `build` has filled, in this job or another. None if it cannot be kept."""
        folders = [self.path.absolute() / "prepared" / f"{name}-{key}" for key in self._keys()]
        with self._log.step("Checking the work folder"):
            found = next(filter(None, map(self._prepared.find, folders)), None)
        if not found and self._is_writable:
            found = self._prepared.make(folders[-1], build)
        if found and name not in self.prepared_names:
            self.prepared_names.append(name)
        return found

    def checkpoint(self, name: str) -> Checkpoint:
        if not self._is_writable:
            return Checkpoint()
        path = self.path / "checkpoints" / f"{name}-{self._keys()[-1]}.npz"
        return Checkpoint(path, self.contents.settle)

    def has_checkpoint(self) -> bool:
        return any((self.path / "checkpoints").glob("[!.]*.npz"))

    def parts(self, scan: str, blocks: int) -> Parts:
        before_saving = self.contents.settle if self._is_writable else None
        return Parts(self.path / "parts" / scan, blocks, self._log.notify, before_saving)

    def has_parts(self, scan: str) -> bool:
        return (self.path / "parts" / scan).is_dir()
