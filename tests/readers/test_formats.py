import gzip
import sys
from pathlib import Path

import numpy as np
import pytest
import reference
from bed_reader import open_bed
from helpers import (
    gencorr,
    genotypes,
    in_input_order,
    pack_rows,
    real_data,
    tool,
    write_bed,
    write_table,
)

import gencorr_cli
from gencorr_cli import InputError
from gencorr_cli.analysis.phenotypes import open_source
from gencorr_cli.analysis.session import Session
from gencorr_cli.settings import Settings

EXPORTS = {
    "e.pgen": "--make-pgen",
    "e.vcf": "--export vcf vcf-dosage=DS-force",
    "e.vcf.gz": "--export vcf bgz vcf-dosage=DS-force",
    "e.bcf": "--export bcf vcf-dosage=DS-force",
    "e.bgen": "--export bgen-1.2 ref-first",
    "e.raw": "--export A",
    "e.traw": "--export Av",
}


def read(path, **options):
    """A source's variants, and its values with samples in rows."""
    settings = Settings.create(genotypes=[path], **options)
    with Session("convert", settings) as session:
        source = open_source(settings, session.reading)
        return source.variants, source.matrix.read_values(np.arange(source.variants.height)).T


def assert_counts_a(table, x, y, tolerance=1e-9):
    """Scores match, and signs and frequencies are those of whichever allele is printed."""
    table = in_input_order(table)
    counted = np.where((table["A1"] == "A").to_numpy(), x, 2 - x)
    assert set(table["A1"]) <= {"A", "G"}
    np.testing.assert_allclose(table["A1_FREQ"], np.nanmean(counted, axis=0) / 2, atol=tolerance)
    np.testing.assert_allclose(
        table["R_Y1"], [reference.effects(c[:, None], y)[0] for c in counted.T], atol=tolerance
    )
    np.testing.assert_allclose(
        table["SCORE"], [reference.score(c[:, None], y) for c in x.T], atol=tolerance
    )


@pytest.fixture(params=["three AA and seven GG", "random"])
def data(request):
    rng = np.random.default_rng(0)
    x, y = genotypes(rng, 61, 15, missing=0.05), rng.normal(size=(61, 2))
    if request.param != "random":
        x = np.array([[2.0]] * 3 + [[0]] * 7)
        y = x + y[:10] / 10
    write_bed("g", x)
    write_table("y.tsv", y)
    return x, y


def write_vcf(records, samples, name="v.vcf"):
    header = ["##fileformat=VCFv4.3", '##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
    header += ['##FORMAT=<ID=DS,Number=A,Type=Float,Description="">', "##contig=<ID=1>"]
    header += [
        "\t".join(
            ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
            + [f"s{i}" for i in range(samples)]
        )
    ]
    Path(name).write_text(
        "\n".join(header + ["\t".join(record.split()) for record in records]) + "\n"
    )
    return name


@pytest.mark.parametrize("name", EXPORTS)
def test_what_plink2_exports(data, name):
    tool("plink2", "--bfile", "g", *EXPORTS[name].split(), "--out", "e")
    if not name.endswith(("gen", "bcf")):
        name = Path(name).rename("known by content.txt")
    assert_counts_a(gencorr_cli.screen(name, "y.tsv").table, *data)


@pytest.mark.parametrize("name", EXPORTS)
def test_dosages(name):
    rng = np.random.default_rng(1)
    x, y = rng.integers(0, 17, (50, 12)) / 8, rng.normal(size=(50, 2))
    records = [
        f"1 {j + 1} V{j + 1} G A . . . DS " + " ".join(map(str, column))
        for j, column in enumerate(x.T)
    ]
    tool(
        "plink2", "--vcf", write_vcf(records, 50), "dosage=DS", *EXPORTS[name].split(), "--out", "e"
    )
    options = {"dosage": "cf" in name}
    assert_counts_a(
        gencorr_cli.screen(name, write_table("y.tsv", y), **options).table,
        x,
        y,
        1e-4 if "bgen" in name else 1e-9,
    )
    assert gencorr_cli.interact(name, "y.tsv", **options).summary["guards"]["on"]


@pytest.mark.parametrize("missing", ["NA", ""])
def test_bimbam(data, missing):
    x, y = data
    lines = [
        f"V{j + 1}, A, G, " + ", ".join(missing if v != v else f"{v:g}" for v in c)
        for j, c in enumerate(x.T)
    ]
    Path("b.txt").write_text("\n".join(lines))
    assert_counts_a(gencorr_cli.screen("b.txt", "y.tsv").table, x, y)
    Path("b.txt").write_text(
        "\n".join([*lines, *lines[:1], lines[0].rsplit(",", 1)[0], *lines[:1]])
    )
    with pytest.raises(InputError, match=f"line {len(lines) + 2}: found {len(x) + 2} fields"):
        gencorr_cli.screen("b.txt", "y.tsv")


@pytest.mark.parametrize("spelling", [["GG", "AG", "AA", "NN"], ["G", "R", "A", "N"]])
def test_hapmap(data, spelling):
    x, y = data
    rows = [
        ["rs#", "alleles", "chrom", "pos", "strand", "assembly#", "center", "protLSID"]
        + ["assayLSID", "panelLSID", "QCcode"]
        + [f"s{i}" for i in range(len(x))]
    ]
    for j, column in enumerate(np.nan_to_num(x, nan=3).astype(int).T):
        rows.append(
            [f"V{j + 1}", "G/A", "1", str(j + 1), "+", *["NA"] * 6, *(spelling[v] for v in column)]
        )
    Path("h.txt").write_text("".join("\t".join(row) + "\n" for row in rows))
    assert_counts_a(gencorr_cli.screen("h.txt", "y.tsv").table, x, y)


AWKWARD = [
    "1 1 a G A,T . . . GT 0/1 1|2 2/2 0/0 ./. 1/1",
    "1 2 b G A . . . GT 0 1 0/1 . 1/1 0",
    "1 3 c G A . . . GT 0/. ./1 1/1 0|1 0/0 1|0",
]
NAN = np.nan
AWKWARD_COPIES = np.array(
    [[1, 1, 0, 0, NAN, 2], [0, 1, 2, 0, NAN, 0], [0, 2, 1, NAN, 2, 0], [NAN, NAN, 2, 1, 0, 1]]
).T


@pytest.mark.parametrize("via", ["vcf", "bcf", "pgen"])
def test_multi_allelic_haploid_and_half_calls(via):
    name = write_vcf(AWKWARD, 6)
    if via == "bcf":
        tool("bcftools", "view", "-Ob", "-o", name := "e.bcf", "v.vcf")
    elif via == "pgen":
        tool(
            "plink2",
            "--vcf",
            name,
            "--vcf-half-call",
            "missing",
            "--make-pgen",
            "--out",
            name := "e",
        )
    variants, values = read(name)
    np.testing.assert_array_equal(values, AWKWARD_COPIES)
    assert variants["A1"].to_list() == ["A", "T", "A", "A"] and set(variants["A2"]) == {"G"}


def test_phased_haploid_and_multi_allelic_bgen():
    from bgen import BgenWriter

    with BgenWriter("e.bgen", 3, samples=["a", "b", "c"]) as out:
        out.add_variant(
            "",
            "phased",
            "1",
            1,
            ["G", "A"],
            np.array([[1.0, 0, 0, 1], [0, 1, 0, 1], [1, 0, 1, 0]]),
            phased=True,
        )
        out.add_variant(
            "",
            "haploid",
            "X",
            2,
            ["G", "A"],
            np.array([[0, 1, NAN], [0, 1, 0], [1, 0, NAN]]),
            ploidy=np.array([1, 2, 1], np.uint8),
        )
        out.add_variant("", "three", "1", 3, ["G", "A", "T"], np.eye(6)[[2, 3, 4]])
    np.testing.assert_array_equal(read("e.bgen")[1].T, [[1, 2, 0], [2, 1, 0], [2, 0, 1], [0, 1, 1]])


@pytest.mark.parametrize("name", ["e.pgen", "e.vcf", "e.vcf.gz", "e.bcf", "e.bgen"])
def test_a_truncated_file_is_refused(name):
    write_bed("g", genotypes(np.random.default_rng(0), 200, 50))
    tool("plink2", "--bfile", "g", *EXPORTS[name].split(), "--out", "e")
    Path(name).write_bytes(Path(name).read_bytes()[:-60])
    assert name in gencorr("convert", name, "-o", "c", code=2).stderr


def test_a_missing_extra_prints_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyvcf2", None)
    with pytest.raises(InputError, match="pip install cyvcf2"):
        read(write_vcf(AWKWARD, 6))


def test_bed_equals_bed_reader_in_either_order(data):
    x, _ = data
    np.testing.assert_array_equal(read("g")[1], open_bed("g.bed").read(dtype="float64"))
    Path("g.bed").write_bytes(b"\x6c\x1b\x00" + pack_rows(x).tobytes())
    np.testing.assert_array_equal(read("g")[1], x)


def test_public_bed_files():
    folder = real_data("formats/bed")
    np.testing.assert_array_equal(
        read(folder / "some_missing")[1], np.load(folder / "some_missing.val.npy")
    )
    for name in ("small.bed", "smallmode0.bed"):
        np.testing.assert_array_equal(
            read(folder / name)[1], open_bed(folder / name).read(dtype="float64")
        )


def test_untidy_plink_files_at_an_awkward_path(data):
    folder = Path("my données [v2]*")
    folder.mkdir()
    for ending in ("bed", "bim", "fam"):
        content = Path(f"g.{ending}").read_bytes()
        (folder / f"g 1.{ending}").write_bytes(
            content
            if ending == "bed"
            else content.replace(b"\t", b"  ").replace(b"\n", b"\r\n").strip()
        )
    assert_counts_a(
        gencorr_cli.screen(folder / "g 1", Path("y.tsv").rename(folder / "y.tsv")).table, *data
    )


@pytest.mark.parametrize(
    ("ending", "change", "sizes"),
    [("bed", b"", (17, 18)), ("bed", b"\0\0", (19, 18)), ("bim", b"\n1 x 0 9 A G\n", (18, 21))],
)
def test_sizes_that_disagree_are_both_given(ending, change, sizes):
    write_bed("g", np.ones((10, 5)))
    path = Path(f"g.{ending}")
    path.write_bytes(path.read_bytes()[:-1] + change)
    with pytest.raises(InputError, match="g.bed has {} bytes.* need {}".format(*sizes)):
        read("g")


def test_a_fam_without_traits_says_so(data):
    with pytest.raises(InputError, match=r"(?s)g.fam .*all missing.*--pheno"):
        gencorr_cli.screen("g")


def test_chromosomes_stay_as_spelled():
    rng = np.random.default_rng(0)
    names = ["23", "29", "chrX", "MT", "scaffold_3", "0"]
    write_bed("g", genotypes(rng, 40, 6, lowest=0.3), chrom=names, pos=[1, 2, 3, 4, 5, -9])
    y = rng.normal(size=(40, 1))
    table = in_input_order(gencorr_cli.screen("g", y).table)
    assert table["CHROM"].to_list() == names and table["POS"][5] == -9
    assert gencorr_cli.screen("g", y, chr="X").table["CHROM"].to_list() == ["chrX"]


@pytest.mark.parametrize("command", [gencorr_cli.screen, gencorr_cli.interact])
def test_several_files_act_as_one(command):
    rng = np.random.default_rng(0)
    x, y, rows = genotypes(rng, 45, 20, missing=0.05), rng.normal(size=(45, 2)), rng.permutation(45)
    write_bed("all", x)
    write_bed("one", x[:, :8])
    write_bed(
        "two",
        x[rows, 8:],
        [(f"s{i}", f"s{i}") for i in rows],
        [f"V{j}" for j in range(9, 21)],
        pos=list(range(9000, 21000, 1000)),
    )
    assert command(["one", "two.bed"], y).table.equals(command("all", y).table)
    write_bed("two", x[1:, 8:])
    with pytest.raises(InputError, match="only one has s44"):
        command(["one", "two"], y)


@pytest.mark.parametrize(
    "content",
    [
        "snp,chr,pos\nV2,7,1e+06\n",
        'snp,chr,pos\nV2,7.0,"1,000,000"\nV9,,n/a\n',
        "snp;chr;pos\nV2;7;1\xa0000\xa0000\n",
        "7 V2 0 1000000\n",
        "V2\t1000000\t7\n",
        "V2\t7\t1000000\n",
    ],
)
def test_a_map_places_a_tables_features(content):
    rng = np.random.default_rng(0)
    Path("map.txt").write_bytes(content.encode())
    table = gencorr_cli.screen(
        rng.normal(size=(20, 2)), rng.normal(size=(20, 1)), map="map.txt"
    ).table
    assert in_input_order(table).select("CHROM", "POS").rows() == [(None, None), ("7", 1_000_000)]


def test_convert_writes_what_plink_reads():
    gencorr("convert", write_vcf(AWKWARD, 6), "-o", "c")
    np.testing.assert_array_equal(open_bed("c.bed").read(dtype="float64"), AWKWARD_COPIES)
    tool("plink2", "--bfile", "c", "--missing", "--out", "p")


def test_convert_keeps_dosages_positions_and_ids():
    rng = np.random.default_rng(0)
    x, y = rng.integers(0, 9, (30, 5)) / 4, rng.normal(size=(30, 2))
    x[0, 0] = np.nan
    records = [
        f"1 {j + 1} V{j + 1} G A . . . DS " + " ".join(map(str, c)).replace("nan", ".")
        for j, c in enumerate(x.T)
    ]
    Path("v.gz").write_bytes(gzip.compress(Path(write_vcf(records, 30)).read_bytes()))
    gencorr("convert", "v.gz", "--dosage", "-o", "c")
    write_table("y.tsv", y[::-1], ids=[f"s{i}" for i in range(29, -1, -1)])
    found = gencorr_cli.screen("c.parquet", "y.tsv").table
    assert_counts_a(found, x, y)
    assert found.equals(gencorr_cli.screen("v.vcf", "y.tsv", dosage=True).table)


@pytest.mark.parametrize(
    "change",
    [
        lambda content: content + b"\n \n",
        lambda content: content.replace(b"\n", b"\n\n"),
        lambda content: content.replace(b"\n", b"\t\r\n"),
        lambda content: content.replace(b"s1", b"Zo\xeb"),
        lambda content: content[content.index(b"#CHROM") :],
    ],
    ids=["blank lines last", "blank lines", "trailing tabs", "cp1252", "no meta lines"],
)
def test_an_edited_vcf(change):
    path = Path(write_vcf(AWKWARD, 6))
    path.write_bytes(change(path.read_bytes()))
    np.testing.assert_array_equal(read(path)[1], AWKWARD_COPIES)


@pytest.mark.parametrize(
    ("record", "fields"), [(AWKWARD[1] + " 0/1", 16), ("1 2 b G A . . .", 8), ("1", 1)]
)
def test_a_vcf_record_with_the_wrong_number_of_fields(record, fields):
    with pytest.raises(InputError, match=f"line 7: found {fields} field.* has 15"):
        read(write_vcf([AWKWARD[0], record, AWKWARD[2]], 6))


def test_a_vcf_position_beyond_32_bits():
    assert read(write_vcf(["1 5000000000 a G A . . . GT 0/1"], 1))[0]["POS"][0] == 5_000_000_000


def test_dosages_that_plink2_leaves_out_or_halves():
    records = [
        "1 1 a G A . . . DS 0.25 1 2 .",
        "1 2 b G A . . . DS 0 1 2 0",
        "X 3 c G A . . . GT:DS 0:0.375 1:1 0/1:1.5 0:0",
        "X 4 d G A . . . GT:DS 0:0.375 1:0.625 0/1:1.5 0:0.25",
    ]
    Path("sex").write_text("#IID SEX\ns0 1\ns1 1\ns2 2\ns3 1\n")
    importing = "dosage=DS --update-sex sex --make-pgen --out p"
    tool("plink2", "--vcf", write_vcf(records, 4), *importing.split())
    tool("plink2", "--pfile", "p", "--export", "vcf", "vcf-dosage=DS", "--out", "e")
    expected = [[0.25, 1, 2, NAN], [0, 1, 2, 0], [0.75, 2, 1.5, 0], [0.75, 1.25, 1.5, 0.5]]
    np.testing.assert_array_equal(read("e.vcf", dosage=True)[1].T, expected)


def test_a_compressed_pvar():
    records = [AWKWARD[0], "1 2 . GTT G . . . GT 0/0 0/1 1/1 ./. 0/0 0/0"]
    tool("plink2", "--vcf", write_vcf(records, 6), "--make-pgen", "vzs", "--out", "e")
    variants, values = read("e.pvar.zst")
    assert variants.rows() == [
        ("a", "1", 1, "A", "G"),
        ("a", "1", 1, "T", "G"),
        (".", "1", 2, "G", "GTT"),
    ]
    np.testing.assert_array_equal(values.T, [*AWKWARD_COPIES.T[:2], [0, 1, 2, NAN, 0, 0]])


def test_a_pgen_beside_bim_and_fam(data):
    tool("plink2", "--bfile", "g", "--make-bpgen", "--out", "e")
    assert_counts_a(gencorr_cli.screen("e", "y.tsv").table, *data)


def test_traits_and_order_of_a_sample_file(data):
    x, y = data
    tool("plink2", "--bfile", "g", *EXPORTS["e.bgen"].split(), "--out", "e")
    lines = [f"s{i} s{i} 0 {first} {second}\n" for i, (first, second) in enumerate(y)]
    header = "ID_1 ID_2 missing Y1 Y2\n0 0 0 P P\n"
    Path("e.sample").write_text(header + "".join(lines))
    assert_counts_a(gencorr_cli.screen("e.bgen").table, x, y)
    Path("e.sample").write_text(header + "".join(lines[::-1]))
    with pytest.raises(InputError, match="in another order"):
        read("e.bgen")


@pytest.mark.parametrize(
    "content",
    [
        "a, <DEL>, G, 0, 1, 2\nb, *, G, NA, 0.5, 0\n",
        "a, <DEL>, G, 0 1 2\nb, *, G, NA 0.5 0\n",
        "a\t<DEL>\tG\t0,1,2\nb\t*\tG\tNA,0.5,0\n",
    ],
)
def test_bimbam_with_symbolic_alleles_or_mixed_delimiters(content):
    Path("b.txt").write_text(content)
    variants, values = read("b.txt")
    assert variants["A1"].to_list() == ["<DEL>", "*"]
    np.testing.assert_array_equal(values.T, [[0, 1, 2], [NAN, 0.5, 0]])


@pytest.mark.parametrize(
    ("stated", "calls", "alleles"),
    [
        ("G/T", "GG CG CC NN", ("C", "G")),
        ("NA", "AA AG GG --", ("G", "A")),
        ("A/G", "A R G 0", ("G", "A")),
        ("A/-", "AA A- -- NN", ("-", "A")),
        ("NA", "+ 0 - N", ("-", "+")),
    ],
)
def test_hapmap_alleles_follow_the_calls(stated, calls, alleles):
    header = "rs# alleles chrom pos strand assembly# center protLSID assayLSID panel QCcode a b c d"
    Path("h.txt").write_text(f"{header}\nr {stated} 1 5 + . . . . . . {calls}\n")
    variants, values = read("h.txt")
    assert variants.select("A1", "A2").rows() == [alleles]
    np.testing.assert_array_equal(values.T, [[0, 1, 2, NAN]])


@pytest.mark.parametrize(
    ("export", "name"), [("ped", "e.ped"), ("tped", "e.tped"), ("oxford", "e.gen")]
)
def test_other_plink_text_does_not_pass_for_a_table(export, name):
    write_bed("g", genotypes(np.random.default_rng(0), 10, 5))
    tool("plink2", "--bfile", "g", "--export", export, "--out", "e")
    with pytest.raises(InputError, match="Convert it with plink2"):
        read(name)
