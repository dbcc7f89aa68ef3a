"""R/qtl2's control file and zip, against the copies that the files were written from."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import in_process, warnings_of

import gencorr_cli
from gencorr_cli import InputError, limits

SAMPLES = 24
RNG = np.random.default_rng(0)
COPIES = RNG.permuted(np.resize([0, 1, 1, 2], (4, SAMPLES)), axis=1).T
WEIGHTS = RNG.normal(size=SAMPLES).round(2)
SEX = np.arange(SAMPLES) % 2
IDS = [f"{sample:03}" for sample in range(SAMPLES)]
MARKERS = ["m1", "m2", "m3", "m4"]
CONTROL = {
    "crosstype": "f2",
    "geno": "geno.csv",
    "pheno": "pheno.csv",
    "covar": "covar.csv",
    "gmap": "gmap.csv",
    "genotypes": {"SS": 1, "SB": 2, "BB": 3},
    "alleles": ["S", "B"],
}
YAML = """# a comment
crosstype: f2
geno: geno.csv
pheno: pheno.csv
gmap: gmap.csv
na.strings:
- '-'
- NA
genotypes:
  {}: 1
  {}: 2
  {}: 3
"""


def save(name, rows, turned=False, delimiter=",", comment="#"):
    rows = zip(*rows, strict=True) if turned else rows
    lines = [f"{comment} made up, for a test", *(delimiter.join(map(str, row)) for row in rows)]
    Path("cross", name).write_text("\n".join(lines) + "\n")


def genotype_rows(codes=("SS", "SB", "BB")):
    calls = [[name, *(codes[each] for each in row)] for name, row in zip(IDS, COPIES, strict=True)]
    return [["id", *MARKERS], *calls]


def write_cross(codes=("SS", "SB", "BB"), turned=False, delimiter=",", comment="#", **changes):
    Path("cross").mkdir(exist_ok=True)
    places = {"gmap": [0, 10.5, 0, 25], "pmap": [3.000001, 20, 4.5, 60]}
    tables = {
        "geno": genotype_rows(codes),
        "pheno": [("id", "weight"), *reversed(list(zip(IDS, WEIGHTS, strict=True)))],
        "covar": [("id", "male"), *zip(IDS, SEX, strict=True)],
    }
    for name, positions in places.items():
        tables[name] = [
            ("marker", "chr", "pos"),
            *zip(MARKERS, [1, 1, 20, 20], positions, strict=True),
        ]
    for name, rows in tables.items():
        save(f"{name}.csv", rows, turned, delimiter, comment)
    control = CONTROL | {f"{name}_transposed": turned for name in tables}
    control |= {"sep": delimiter, "comment.char": comment} | changes
    Path("cross/control.json").write_text(json.dumps(control))
    return "cross/control.json"


def write_zip(**extra):
    with zipfile.ZipFile("cross.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in Path("cross").iterdir():
            archive.write(path)
            archive.writestr(f"__MACOSX/cross/._{path.name}", b"\0\5\26\7")
        for name, content in extra.items():
            archive.writestr(name, content)
    return "cross.zip"


def assert_reads_as(result, copies):
    table = result.table.sort("ID")
    filled = np.where(np.isnan(copies), np.nanmean(copies, axis=0), copies)
    correlations = [np.corrcoef(column, WEIGHTS)[0, 1] for column in filled.T]
    assert result.summary["traits"] == ["weight"]
    np.testing.assert_allclose(table["A1_FREQ"], filled.mean(axis=0) / 2)
    np.testing.assert_allclose(table["R_weight"], correlations, atol=1e-9)


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize(
    "form", [{}, {"turned": True}, {"delimiter": "\t", "comment": "%"}, {"delimiter": "|"}]
)
def test_an_intercross(form, zipped):
    control = write_cross(**form)
    result = gencorr_cli.screen(write_zip() if zipped else control)
    assert_reads_as(result, COPIES)
    table = result.table.sort("ID")
    assert table["POS"].to_list() == [0, 10.5, 0, 25]
    assert table.select("A1", "A2").unique().rows() == [("B", "S")]
    assert len(result.summary["read_as"]) == 5


@pytest.mark.parametrize(
    "codes", [("SS", "SB", "BB"), ("00", "01", "11"), ("NO", "H", "ON"), "012"]
)
def test_yaml_keeps_the_codes_as_they_are_spelled(codes):
    write_cross(codes)
    Path("cross/control.yaml").write_text(YAML.format(*codes))
    assert_reads_as(gencorr_cli.screen("cross/control.yaml"), COPIES)


@pytest.mark.parametrize(
    ("codes", "changes", "meant"),
    [
        ("LCC", {"crosstype": "riself", "genotypes": {"L": 1, "C": 2}}, [0, 2, 2]),
        ("BDH", {"crosstype": "risib", "genotypes": {"B": 1, "D": 2, "H": 3}}, [0, 2, np.nan]),
        ("ABB", {"crosstype": "dh", "genotypes": None}, [0, 2, 2]),
        ("AHH", {"crosstype": "bc", "genotypes": None}, [0, 1, 1]),
        ("AHB", {"crosstype": "risib8", "genotypes": None, "founder_geno": "f.csv"}, [0, 1, 2]),
        ("AHC", {"genotypes": None}, [0, 1, np.nan]),
        ("AH?", {"genotypes": None, "na.strings": "?"}, [0, 1, np.nan]),
    ],
)
def test_the_type_of_cross_says_what_two_means(codes, changes, meant):
    assert_reads_as(gencorr_cli.screen(write_cross(codes, **changes)), np.array(meant)[COPIES])


def test_calls_overrule_the_control_file():
    control = write_cross(crosstype="magic19")
    with pytest.raises(InputError, match=r"`calls`|calls="):
        gencorr_cli.screen(control)
    assert_reads_as(gencorr_cli.screen(control, calls="SS=2,SB=1,BB=0"), 2 - COPIES)


def test_a_code_that_the_control_file_lacks():
    control = write_cross()
    rows = genotype_rows()
    rows[3][1] = "XX"
    save("geno.csv", rows)
    result = gencorr_cli.screen(control)
    assert result.table.filter(ID="m1")["N"].item() == SAMPLES - 1
    assert 'line 5: "XX" is not among the genotypes' in warnings_of(result)
    with pytest.raises(InputError, match='"BS" is not among the genotypes'):
        gencorr_cli.screen(write_cross(("SS", "BS", "BB")))


def test_the_physical_map_is_in_megabases_and_x_is_named():
    control = write_cross(pmap="pmap.csv", x_chr=20)
    table = gencorr_cli.screen(control).table.sort("ID")
    assert table["POS"].to_list() == [3_000_001, 20_000_000, 4_500_000, 60_000_000]
    assert table["CHROM"].to_list() == ["1", "1", "X", "X"]
    assert gencorr_cli.screen(control, position_unit="cm").table["POS"].max() == 25


def test_lists_of_files_are_joined_by_id():
    control = write_cross(geno=["a.csv", "b.csv"], gmap=["map1.csv", "map2.csv"])
    header, *rows = genotype_rows()
    save("a.csv", [row[:3] for row in [header, *rows[1:]]])
    save("b.csv", [row[:1] + row[3:] for row in [header, *reversed(rows)]])
    save("map1.csv", [("marker", "chr", "pos"), ("m2", 1, 7), ("m1", 1, 2)])
    save("map2.csv", [("marker", "chr", "pos"), ("m3", 2, 1)])
    result = gencorr_cli.screen(control)
    copies = COPIES.astype(float)
    copies[0, :2] = np.nan
    assert_reads_as(result, copies)
    assert result.table.sort("ID")["POS"].to_list() == [2, 7, 1, None]
    assert "lacks 1 sample" in warnings_of(result)
    assert "no position for 1 feature" in warnings_of(result)


def test_covariates_serve_when_they_are_named():
    result = gencorr_cli.screen(write_cross(), covariates=["male"])

    def within_sex(values):
        return values - np.array([values[sex == SEX].mean() for sex in SEX])

    expected = np.corrcoef(within_sex(COPIES[:, 0]), within_sex(WEIGHTS))[0, 1]
    assert result.table.filter(ID="m1")["R_weight"].item() == pytest.approx(expected)


def test_samples_on_one_side_only_are_counted():
    control = write_cross()
    rows = [("id", "weight"), ("extra", 1), (IDS[1], "-"), *zip(IDS[2:], WEIGHTS[2:], strict=True)]
    save("pheno.csv", rows)
    result = gencorr_cli.screen(control)
    assert result.summary["samples"]["analysed"] == SAMPLES - 2
    assert "1 sample without genotypes: extra" in warnings_of(result)


@pytest.mark.parametrize("name", ["geno.csv", "pheno.csv", "gmap.csv"])
def test_a_work_folder_notices_a_change_in_a_named_file(name):
    command = ["screen", write_cross(), "--work-dir", "work", "-o"]
    in_process(*command, "first.tsv")
    in_process(*command, "again.tsv")
    assert Path("first.tsv").read_text() == Path("again.tsv").read_text()
    with Path("cross", name).open("a") as stream:
        stream.write("\n")
    with pytest.raises(InputError, match=f"{name} has changed"):
        in_process(*command, "third.tsv")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"geno": None}, "names no geno file"),
        ({"geno": "gone.csv"}, "gone.csv cannot be read"),
        ({"geno": {"file": "geno.csv"}}, "geno is"),
        ({"geno_transposed": "maybe"}, "true or false"),
        ({"geno_transposed": True, "gmap": None}, "geno_transposed: true"),
        ({"sep": ";"}, "Set sep"),
        ({"genotypes": {"SS": 0}}, "genotypes is"),
        ({"crosstype": "riself", "genotypes": {"SS": 1, "BB": 2, "SB": 3}}, "3 is commoner"),
    ],
)
def test_a_faulty_control_file_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        gencorr_cli.screen(write_cross(**changes))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("crosstype: f2\n\ngeno: [a.csv\n", "line 3, is not valid YAML"),
        ("a: &x [1]\ngeno: *x\n", "alias"),
        ("geno: !!python/name:os.getcwd\n", "not valid YAML"),
        ("# " + "x" * limits.CONTROL_FILE_BYTES, "bytes as a control file"),
    ],
    ids=["syntax", "alias", "tag", "size"],
)
def test_faulty_yaml_is_refused(content, message):
    Path("control.yaml").write_text(content)
    with pytest.raises(InputError, match=message):
        gencorr_cli.screen("control.yaml")


def test_a_faulty_zip_is_refused(monkeypatch):
    write_cross()
    with pytest.raises(InputError, match="several control files"):
        gencorr_cli.screen(write_zip(**{"other.json": "{}"}))
    write_cross(geno="../../geno.csv")
    with pytest.raises(InputError, match=r"lacks \.\./geno\.csv"):
        gencorr_cli.screen(write_zip())
    write_cross(geno="large.csv")
    monkeypatch.setattr(limits, "GROWTH_FREE_BYTES", 1 << 20)
    monkeypatch.setattr(limits, "GROWTH", 100)
    with pytest.raises(InputError, match="on decompression"):
        gencorr_cli.screen(write_zip(**{"cross/large.csv": " " * (4 << 20)}))
    Path("cross/control.json").unlink()
    with pytest.raises(InputError, match="zip without R/qtl2's control file"):
        gencorr_cli.screen(write_zip())


@pytest.mark.parametrize("turned", [False, True])
def test_a_file_must_have_the_size_that_it_declares(turned):
    control, path = write_cross(turned=turned), Path("cross/geno.csv")
    body = path.read_text()
    rows, columns = (4, SAMPLES + 1) if turned else (SAMPLES, 5)
    path.write_text(f"# nrow {rows}\n# ncol {columns}\n{body}")
    assert gencorr_cli.screen(control).table.height == 4
    for word, size in (("nrow", rows), ("ncol", columns)):
        path.write_text(f"# {word} {size + 1}\n{body}")
        with pytest.raises(InputError, match=f"declares {word} {size + 1} and has {size}"):
            gencorr_cli.screen(control)


def test_a_cross_of_many_founders_says_that_they_go_unused():
    control = write_cross(crosstype="do", founder_geno="founders.csv")
    summary = gencorr_cli.screen(control, recommended=True).summary
    assert "founders-unused" in [notice["code"] for notice in summary["notices"]]
    assert "cross" not in summary
