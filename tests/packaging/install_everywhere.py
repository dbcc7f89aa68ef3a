"""Runs the project, installed each way in a clean environment. Usage: install_everywhere.py DIST"""

import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
DIST = Path(sys.argv[1]).resolve()

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)

    def run(*command: str | Path, **variables: str) -> str:
        done = subprocess.run(
            command, cwd=folder, env=os.environ | variables, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")
        return done.stdout

    run("git", "clone", "-q", ROOT, "clone")
    (wheel,), (sdist,) = DIST.glob("*.whl"), DIST.glob("*.tar.gz")
    # They were built from the checkout, where a file that was never added would go unnoticed.
    with tarfile.open(sdist) as archive:
        packed = [x.name.partition("/")[2] for x in archive if x.isfile()]
    package = [x for x in packed if x.startswith("gencorr_cli/")]
    if uncommitted := [x for x in package if not (folder / "clone" / x).exists()]:
        sys.exit(f"The sdist holds files that are not committed: {uncommitted}")
    run(sys.executable, "-m", "venv", "env")
    python = folder / "env/bin/python"
    ways = [(wheel, "native"), (sdist, "numpy"), (f"git+{(folder / 'clone').as_uri()}", "numpy")]
    for source, kernel in ways:
        no_compiler = {"CC": "no-such-compiler"} if kernel == "numpy" else {}
        run(python, "-m", "pip", "install", "--no-compile", source, **no_compiler)
        print(
            run(python, ROOT / "tests/packaging/check_install.py", ROOT / "sample_data", kernel),
            end="",
        )
        run(python, "-m", "pip", "uninstall", "-y", "gencorr-cli")
