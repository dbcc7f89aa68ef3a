"""Builds with an assembler that lacks AVX-VNNI, as binutils before 2.36 do. For gcc on x86-64."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
ASSEMBLER = """#!/bin/sh
for source; do :; done
if grep -qs '{vex}' "$source"; then
    echo "$source:1: Error: unsupported instruction vpdpbusd" >&2
    exit 1
fi
exec as "$@"
"""

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    built = shutil.ignore_patterns("*.so", "_unbuilt.json")
    shutil.copytree(ROOT / "gencorr_cli", folder / "gencorr_cli", ignore=built)
    for file in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, folder)
    (folder / "as").write_text(ASSEMBLER)
    (folder / "as").chmod(0o755)
    environment = os.environ | {"CC": f"gcc -B{folder}/", "PYTHONPATH": name}

    def python(*arguments: str | Path) -> str:
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        return done.stderr

    python("-m", "pip", "install", "--no-deps", "--no-compile", "--target", "installed", ".")
    shutil.rmtree(folder / "gencorr_cli")
    shutil.move(folder / "installed/gencorr_cli", folder)
    sample = ROOT / "sample_data/sample"
    screen = ["-m", "gencorr_cli", "screen", sample, "--pheno", f"{sample}.pheno.csv", "--kernel"]
    assert "(avx2 kernel)" in (said := python(*screen, "avx2")), said
    assert "unsupported instruction vpdpbusd" in (said := python(*screen, "avxvnni")), said
print("An old assembler costs only the avxvnni kernel.")
