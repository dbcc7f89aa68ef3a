"""Runs the installed gencorr. Usage: check_install.py SAMPLE_DIR native|numpy"""

import json
import subprocess
import sys
import tempfile
from importlib import resources
from pathlib import Path

sample, wanted = Path(sys.argv[1]).resolve() / "sample", sys.argv[2]
with tempfile.TemporaryDirectory() as folder:
    command = [
        Path(sys.executable).with_name("gencorr"),
        "run",
        sample,
        "--top",
        "4",
        "-o",
        "out",
        "-q",
    ]
    subprocess.run([*command, "--pheno", f"{sample}.pheno.csv"], cwd=folder, check=True)
    summary = json.loads(Path(folder, "out/summary.json").read_text())
    assert Path(folder, "out/report.html").exists()
assert (summary["kernel"] == "numpy") == (wanted == "numpy"), summary["kernel"]
assert any("No native kernel" in x for x in summary["warnings"]) == (wanted == "numpy")
if wanted == "numpy":
    assert any("no-such-compiler could not be run" in x for x in summary["warnings"])
package = resources.files("gencorr_cli")
assert "site-packages" in str(package)
assert all(package.joinpath(x).is_file() for x in ("py.typed", "simulation/published.tsv"))
assert package.joinpath("kernels/_unbuilt.json").is_file() == (wanted == "numpy")
print(f"gencorr runs on Python {summary['versions']['python']}, {summary['kernel']} kernel")
