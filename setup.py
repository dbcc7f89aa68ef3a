"""Builds the optional C kernels. Everything else is in pyproject.toml."""

import json
import os
import subprocess
from glob import glob
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

C_FOLDER = "gencorr_cli/kernels/c"
# The instruction sets of isa.h that the extension can do without: their processor and kernels.
OPTIONAL_SETS = {
    "AVX512VNNI": ("__x86_64__", ("avx512vbmi", "avx512vnni")),
    "AVXVNNI": ("__x86_64__", ("avxvnni",)),
    "NEON": ("__aarch64__", ("neon",)),
}
# gencorr_cli/kernels/__init__.py reads this file, since pip hides what a build prints.
UNBUILT, ALL = "_unbuilt.json", "all"
# A warning is no reason to lose a kernel, but an intrinsic that the compiler lacks is.
ONLY_REAL_ERRORS = ("-Wno-error", "-Werror=implicit-function-declaration")


def first_error(output: str) -> str:
    """Without the place in the source that it starts with."""
    lines = output.strip().splitlines() or ["the compiler failed without a word"]
    errors = [line[line.lower().index("error") :] for line in lines if "error:" in line.lower()]
    return (errors or lines)[0].strip()


class BuildWhatCanBeBuilt(build_ext):
    """Leaves out a kernel that the compiler or its assembler cannot build, and records why."""

    def run(self) -> None:
        self.unbuilt: dict[str, str] = {}
        super().run()
        record = Path(self.get_ext_fullpath(self.extensions[0].name)).with_name(UNBUILT)
        record.unlink(missing_ok=True)
        if self.unbuilt:
            record.parent.mkdir(parents=True, exist_ok=True)
            record.write_text(json.dumps(self.unbuilt, indent=2) + "\n")
        for kernel, reason in self.unbuilt.items():
            self.warn(f"kernel {kernel} was not built: {reason}")

    def build_extension(self, extension: Extension) -> None:
        # The Makefile names a wheel of the same sources, where it has one, to save compiling again.
        if wheel := os.environ.get("GENCORR_NATIVE_FROM"):
            with ZipFile(wheel) as archive:
                archive.extract(self.get_ext_filename(extension.name), self.build_lib)
            return
        try:
            self._build_all_or_most(extension)
        except (BaseError, CCompilerError) as error:
            reason = self._failure(extension, [f"{C_FOLDER}/py_module.c"])
            self.unbuilt = {ALL: reason or first_error(str(error)[-200:])}
            raise
        self._note_sets_beyond_the_compiler(extension)

    def _build_all_or_most(self, extension: Extension) -> None:
        try:
            super().build_extension(extension)
        except (BaseError, CCompilerError):
            if not self._leave_out_failing_sets(extension):
                raise
            super().build_extension(extension)

    def _leave_out_failing_sets(self, extension: Extension) -> bool:
        for name, (_, kernels) in OPTIONAL_SETS.items():
            own = [path for path in extension.sources if f"HAVE_{name}" in Path(path).read_text()]
            if reason := self._failure(extension, own):
                extension.define_macros.append((f"WITHOUT_{name}", "1"))
                self.unbuilt |= dict.fromkeys(kernels, reason)
        return bool(self.unbuilt)

    def _note_sets_beyond_the_compiler(self, extension: Extension) -> None:
        """isa.h leaves those out by the compiler's version."""
        macros = self._compile(extension, "-E", "-dM", f"{C_FOLDER}/isa.c").stdout.split()
        for name, (processor, kernels) in OPTIONAL_SETS.items():
            if processor in macros and f"HAVE_{name}" not in macros:
                reason = "the compiler is too old for its instructions"
                self.unbuilt = dict.fromkeys(kernels, reason) | self.unbuilt

    def _failure(self, extension: Extension, sources: list[str]) -> str | None:
        """Why one of these files does not compile."""
        with TemporaryDirectory() as folder:
            for source in sources:
                try:
                    done = self._compile(extension, "-c", source, "-o", f"{folder}/trial.o")
                except OSError as error:
                    return f"the compiler {error.filename} could not be run: {error.strerror}"
                if done.returncode:
                    return first_error(done.stderr)
        return None

    def _compile(self, extension: Extension, *arguments: str) -> subprocess.CompletedProcess[str]:
        command = [
            *self.compiler.compiler_so,
            *(f"-I{folder}" for folder in self.compiler.include_dirs),
            *(f"-D{name}={value}" for name, value in extension.define_macros),
            *extension.extra_compile_args,
            *ONLY_REAL_ERRORS,
            *arguments,
        ]
        return subprocess.run(command, capture_output=True, text=True, errors="replace")


setup(
    cmdclass={"build_ext": BuildWhatCanBeBuilt},
    ext_modules=[
        Extension(
            "gencorr_cli.kernels._native",
            sources=sorted(glob(f"{C_FOLDER}/*.c")),
            depends=sorted(glob(f"{C_FOLDER}/*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=[
                *("-O3", "-std=gnu11", "-fvisibility=hidden"),
                *("-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"),
            ],
            py_limited_api=True,
            optional=not os.environ.get("GENCORR_REQUIRE_NATIVE"),
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
