"""Installs the committed project each way into a clean environment, and runs it there."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)

    def run(*command, **variables):
        done = subprocess.run(
            command, cwd=folder, env=os.environ | variables, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")
        return done.stdout

    run("git", "clone", "-q", ROOT, "clone")
    # The wheel is built from the sdist, which shows that the sdist holds all of the C.
    run(sys.executable, "-m", "build", "-o", "dist", "clone", GENCORR_REQUIRE_NATIVE="1")
    run(sys.executable, "-m", "venv", "env")
    python = folder / "env/bin/python"
    (wheel,), (sdist,) = folder.glob("dist/*.whl"), folder.glob("dist/*.tar.gz")
    ways = [(wheel, "native"), (sdist, "numpy"), (f"git+{(folder / 'clone').as_uri()}", "numpy")]
    for source, kernel in ways:
        no_compiler = {"CC": "no-such-compiler"} if kernel == "numpy" else {}
        run(python, "-m", "pip", "install", "--no-compile", source, **no_compiler)
        print(
            run(python, ROOT / "tests/packaging/check_install.py", ROOT / "sample_data", kernel),
            end="",
        )
        run(python, "-m", "pip", "uninstall", "-y", "gencorr-cli")
