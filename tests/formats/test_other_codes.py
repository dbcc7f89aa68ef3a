"""Codes that are no allele counts, calls in doubt, tables of 0 and 1, and foreign formats."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from format_helpers import read, told, write_vcf
from helpers import in_input_order, in_process, write_table
from small_study import IDS, N, X, Y, save

from gencorr_cli import InputError, interact, screen

NAN = np.nan
DOUBTFUL = [
    "1 1 a G A . PASS . GT ./1 0/. ./. 0/1",
    "1 2 b G A . low . GT:AD:DP 0/0:0,0:0 0/0:0,0:3 ./.:0,0:0 0/1:5,5:10",
    "1 3 c G A . . . GT:AD:FT 0/0:0,0:PASS 0/1:0,4:low ./.:0,0:low 1/1",
    "1 4 d G A,T . low . GT:DP:FT 2/.:3:. 0/2:0:low 0:0:PASS .:0:low",
]


@pytest.mark.parametrize("declared", [False, True])
def test_doubtful_calls_are_counted(declared, kernel):
    path = Path(write_vcf(DOUBTFUL, 4))
    fields = (("DP", 1, "Integer"), ("AD", "R", "Integer"), ("FT", 1, "String")) * declared
    lines = "".join(f'##FORMAT=<ID={x},Number={n},Type={t},Description="">\n' for x, n, t in fields)
    path.write_text(path.read_text().replace("#CHROM", lines + "#CHROM"))
    said = told(path, kernel=kernel)
    for count in ("3 half calls", "4 calls with no reads", "2 calls that failed", "2 records that"):
        assert said.count(count) == 2


def test_dosages_of_haplotypes():
    path = write_vcf(["X 1 a G A . . . GT:HDS 0|1:0.25,0.5 1:0.75 1|1:. .:."], 4)
    np.testing.assert_allclose(read(path, dosage=True)[1].T, [[0.75, 1.5, 2, NAN]])
    with pytest.raises(InputError, match="HDS is not between"):
        read(write_vcf(["1 1 a G A . . . HDS 1.5,0"], 1))


def dart(*rows, header="AlleleID,CloneID,SNP,FreqHets,RepAvg"):
    Path("d.csv").write_text("\n".join([f"{header},a,b,c,d", *rows]) + "\n")
    return "d.csv"


def test_darts_codes_and_alleles():
    variants, values = read(dart("7|F|0-5:G>A-5:G>A,7,5:G>A,0.33,1,0,1,2,-"))
    assert variants.select("A1", "A2").rows() == [("A", "G")]
    np.testing.assert_array_equal(values.T, [[0, 2, 1, NAN]])
    retyped = dart("7,north,5:G>A,0,1,2,-", header="Clone ID,note,allele_id")
    np.testing.assert_array_equal(read(retyped)[1].T, [[0, 2, 1, NAN]])
    silico = dart("7,0.5,1,0,1,1,-", header="CloneID,OneRatio,Reproducibility")
    np.testing.assert_array_equal(read(silico)[1].T, [[0, 2, 2, NAN]])


def test_a_dart_report_that_was_turned_into_counts():
    path = dart("7|F|0-5:G>A-5:G>A,7,5:G>A,0.5,1,0,1,1,2")
    with pytest.raises(InputError, match="1 is the heterozygote"):
        read(path)
    np.testing.assert_array_equal(read(path, calls="0=0,1=1,2=2")[1].T, [[0, 1, 1, 2]])


def test_darts_two_rows_are_refused():
    with pytest.raises(InputError, match="two rows"):
        read(dart("7|F|0--5:G>A,7,,0.5,1,1,1,0,1", "7|F|0-5:G>A-5:G>A,7,5:G>A,0.5,1,0,1,1,1"))


def test_axioms_codes_below_a_long_header():
    rows = "probeset_id\ta\tb\tc\td\nAX-1\t0\t-2\t2\t1\nAX-2\t-1\t1\t0\t1\n"
    Path("calls.txt").write_text("#%affymetrix-algorithm-param=a, b c\n" * 300 + rows)
    values = read("calls.txt", transposed=True)[1]
    np.testing.assert_array_equal(values.T, [[0, NAN, 2, 1], [NAN, 1, 0, 1]])
    assert "-2 is missing (1 call)" in told("calls.txt", transposed=True)


FOREIGN = {
    "Illumina": b"Sample ID,SNP Name,Allele1 - Top,Allele2 - Top\ns1,m1,A,G\n",
    "Beagle file": gzip.compress(b"marker allele1 allele2 Ind0 Ind0 Ind0\nm 0 1 1 0 0\n"),
    "down to .Data": b"[Header]\nGSGT Version\t2.0\n[Data]\n\ts1\ts2\nm1\tAA\tAB\n",
    "two columns for each": b"SNP A1 A2 s1 s1 s2 s2\nm1 A G 0.9 0.1 0 1\n",
    "Beagle 3": b"I id s1 s1 s2 s2\nM m1 A G G G\n",
    "MaCH": b"f1->s1 MLDOSE 0.1 1.9\n",
    "consumer": b"# Generated in May\n# rsid\tchromosome\tposition\tgenotype\nrs1\t1\t5\tAG\n",
    "Genepop": b"Title\nm1\nm2\nPop\ns1 , 0101 0102\n",
    "FASTA": b">s1\nACGT\n>s2\nACGA\n",
    "GDS": b"COREARRAYx0A\0\1",
    "R's own": gzip.compress(b"X\n\0\0\0\3\0\4"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_foreign_format_is_named(name):
    Path("g.txt").write_bytes(FOREIGN[name])
    with pytest.raises(InputError, match=name) as caught:
        read("g.txt")
    assert "truncated" not in str(caught.value)


def test_foreign_traits_and_eigenstrats_genotypes_are_named():
    Path("p.sav").write_bytes(b"$FL2@(#) SPSS\0")
    with pytest.raises(InputError, match="SPSS"):
        screen(X, "p.sav")
    Path("g.geno").write_text("012901\n210011\n")
    Path("g.ind").touch()
    with pytest.raises(InputError, match="EIGENSTRAT"):
        read("g.geno")


def a_map(*alleles, header=()):
    columns = [["V1", "V2", "V3", "V4"], [1, 2, 3, 4], [9000] * 4, *alleles]
    return save(columns, ["ID", "CHROM", "POS", *header], name="map.txt", order=range(4))


def test_a_table_of_0_and_1_with_a_map_is_genotypes_for_every_step():
    nearly_fixed = np.arange(N) > 0
    table = write_table("g.csv", np.column_stack([X > 0, nearly_fixed]).astype(float), "V")
    pheno = save([IDS, Y], ["IID", "A"])
    bare = in_input_order(screen(table, pheno, effects=True).table)
    mapped = in_input_order(screen(table, pheno, effects=True, map=a_map()).table)
    np.testing.assert_allclose(mapped["A1_FREQ"], [*(X > 0).mean(axis=0), 1 - 1 / N])
    np.testing.assert_allclose(mapped["BETA_A"][0], np.polyfit(X[:, 0] > 0, Y, 1)[0])
    np.testing.assert_allclose(mapped["BETA_A"], bare["BETA_A"])
    assert interact(table, pheno).summary["features"]["analysed"] == 4
    assert interact(table, pheno, map="map.txt").summary["features"]["dropped"]["maf"] == 1
    in_process("convert", table, "--map", "map.txt", "-o", "out")
    assert in_input_order(screen("out.parquet", pheno, effects=True).table).equals(mapped)


@pytest.mark.parametrize(
    "header", [("A2", "A1"), ("REF", "ALT"), ("other_allele", "effect_allele")]
)
def test_a_maps_alleles_name_those_of_a_table_of_numbers(header):
    path = a_map("GGCC", "ATTA", header=header)
    variants, _ = read(write_table("g.csv", X, "V"), map=path)
    assert variants.select("A1", "A2").rows() == [("A", "G"), ("T", "G"), ("T", "C")]
    variants, _ = read(write_vcf(["1 1 V1 A G . . . GT 0/1"], 1), map=path)
    assert variants.select("A1", "A2").rows() == [("G", "A")]
