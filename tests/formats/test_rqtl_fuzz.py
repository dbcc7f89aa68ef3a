"""Any bytes in the files of a cross give a result or a clear error."""

import json
import shutil
import zipfile

import pytest
from fuzzing import assert_result_or_clear_error
from helpers import ROOT

import gencorr_cli
from gencorr_cli import InputError, limits

CONTROL = {"crosstype": "f2", "x_chr": "X", "genotypes": {"A": 1, "H": 2, "B": 3}}
CONTROL |= {section: f"{section}.csv" for section in ("geno", "pheno", "covar", "gmap", "pmap")}
TEXTS = {
    "geno.csv": "id,m1,m2\n" + "".join(f"s{i},{'AHB'[i % 3]},{'AHB-'[i % 4]}\n" for i in range(9)),
    "pheno.csv": "# traits\nid,y\n" + "".join(f"s{i},{i * i % 7}.5\n" for i in range(9)),
    "covar.csv": "id,sex\n" + "".join(f"s{i},{'fm'[i % 2]}\n" for i in range(9)),
    "gmap.csv": "marker,chr,pos\nm1,1,0\nm2,X,2.5\n",
    "pmap.csv": "marker,chr,pos\nm1,1,3.2\nm2,X,8.5\n",
    "map.csv": "marker,chr,pos,cM\nm1,1,3.2,0\nm2,X,8.5,2.5\n",
    "cross.json": json.dumps(CONTROL, indent=1),
    "cross.yaml": "".join(f"{key}: {value}\n" for key, value in CONTROL.items()),
}
USES = {
    **{name: {"genotypes": name} for name in ("f2_csv.csv", "f2_csvr.csv", "named_csv.csv")},
    **{name: {"genotypes": name} for name in ("cross.json", "cross.yaml", "cross.zip")},
    **{name: {} for name in ("geno.csv", "pheno.csv", "pmap.csv")},
    "covar.csv": {"covariates": ["sex"]},
    "gmap.csv": {"position_unit": "cm", "clump": True},
    "map.csv": {"map": "map.csv", "clump": True},
}


@pytest.fixture(autouse=True)
def cross_files(tmp_path):
    shutil.copytree(ROOT / "tests/frozen/crosses", tmp_path, dirs_exist_ok=True)
    with zipfile.ZipFile(tmp_path / "cross.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in TEXTS.items():
            (tmp_path / name).write_text(content)
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


@pytest.mark.slow
@pytest.mark.parametrize("name", USES)
def test_fuzz(name):
    options = {"genotypes": "cross.json", "threads": 1} | USES[name]
    assert_result_or_clear_error(name, options)


@pytest.mark.parametrize("name", ["f2_csv.csv", "f2_csvr.csv", "cross.zip"])
@pytest.mark.parametrize(
    ("limit", "value", "what"),
    [
        ("SAMPLES", 8, "samples"),
        ("COLUMNS", 2, "columns"),
        ("CROSS_CODES", 2, "different calls"),
        ("CROSS_TRAITS", 0, "traits"),
    ],
)
def test_limits_are_named(monkeypatch, name, limit, value, what):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"more than {value} {what}"):
        gencorr_cli.screen(name)
