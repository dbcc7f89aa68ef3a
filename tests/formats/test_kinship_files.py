"""Every layout of a kinship matrix gives the result of the matrix itself, or names its fault."""

import gzip
from pathlib import Path

import mixed_reference as literal
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import in_process, read_tsv, tool, warnings_of, write_bed, write_table

from gencorr_cli import InputError, screen

RNG = np.random.default_rng(14)
X = literal.siblings(RNG, 6, 5, 250)
N = len(X)
K = literal.kinship_of(X)
Y = literal.polygenic(RNG, K, 2)
Y[3] = np.nan
IDS = [f"s{i}" for i in range(N)]
ORDER = RNG.permutation(N)
MOVED, MOVED_IDS = K[np.ix_(ORDER, ORDER)], [IDS[i] for i in ORDER]


def text(rows, by="\t"):
    return "".join(by.join(map(str, row)) + "\n" for row in rows)


def labelled(matrix=MOVED, ids=MOVED_IDS):
    return [[name, *row] for name, row in zip(ids, matrix, strict=True)]


def triangle(matrix):
    return [row[: at + 1] for at, row in enumerate(matrix)]


def p_values(kinship, genotypes="g"):
    return screen(genotypes, Y, kinship=kinship, top=5).table["P"]


def save(files):
    for name, content in files.items():
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return next(iter(files))


ID_FILE = text([name, name] for name in MOVED_IDS)
PAIRS = text([a + 1, b + 1, 250, MOVED[a, b]] for a in range(N) for b in range(a + 1))
LOWER = [(a, b) for a in range(N) for b in range(a + 1)]
NAMED_PAIRS = [[MOVED_IDS[a], MOVED_IDS[b], MOVED[a, b]] for a, b in LOWER]
MARKET = f"%%MatrixMarket matrix coordinate real symmetric\n%\n{N} {N} {len(LOWER)}\n" + text(
    ([a + 1, b + 1, MOVED[a, b]] for a, b in LOWER), " "
)
SPARSE = text([a, b, MOVED[a, b]] for a, b in LOWER)
LAYOUTS = {
    "title": {"k": "Kinship of 30 mice,,\n,,\n" + text([["id", *MOVED_IDS], *labelled()], ",")},
    "title, and no IDs": {"k": "# made in May\nKinship\n" + text(K, " ")},
    "typographic minus": {"k": text(labelled()).replace("-", "\u2212")},
    "LDAK": {"k.grm.raw": text(MOVED, " "), "k.grm.id": ID_FILE},
    "GCTA's sparse": {"k.grm.sp": SPARSE, "k.grm.id": ID_FILE},
    "SAIGE": {"k.mtx": MARKET, "k.mtx.sampleIDs.txt": "\n".join(MOVED_IDS)},
    "GEMMA's pairs": {"k": text(NAMED_PAIRS)},
    "pairs both ways": {
        "k": text([["a", "b", "value"], *NAMED_PAIRS, *([b, a, x] for a, b, x in NAMED_PAIRS)], ",")
    },
    "labelled": {"k": text([["IID", *MOVED_IDS], *labelled()])},
    "R's csv": {"k": text([['""', *(f'"{x}"' for x in MOVED_IDS)], *labelled()], ",")},
    "R's table": {"k": text([MOVED_IDS, *labelled()], " ")},
    "decimal commas": {"k": text([["", *MOVED_IDS], *labelled()], ";").replace(".", ",")},
    "header alone": {"k": text([MOVED_IDS, *MOVED])},
    "columns in another order": {"k": text([["id", *IDS], *labelled(K[ORDER])])},
    "GAPIT": {"k": text(labelled(), ",")},
    "TASSEL": {"k": "##Matrix_Type=Centered_IBS\n" + text([[N], *labelled(2 * MOVED)])},
    "GEMMA": {"k": text(0.3 * K)},
    "trailing tabs": {"k": text(K).replace("\n", "\t\n")},
    "nameless from R": {
        "k": text([["", *(f"V{i + 1}" for i in range(N))], *labelled(K, range(1, N + 1))], ",")
    },
    "nameless from pandas": {"k": text([["", *range(N)], *labelled(K, range(N))], ",")},
    "gzip": {"k": gzip.compress(text(labelled()).encode())},
    "triangle": {"k.rel": text(triangle(MOVED)), "k.rel.id": "#FID\tIID\n" + ID_FILE},
    "square0": {"k.rel": text(np.tril(MOVED)), "k.rel.id": "#IID\n" + "\n".join(MOVED_IDS)},
    "GCTA": {
        "k.grm.bin": np.concatenate(triangle(MOVED)).astype("<f4").tobytes(),
        "k.grm.id": ID_FILE,
    },
    "GCTA's pairs": {"k.grm.gz": gzip.compress(PAIRS.encode()), "k.grm.id": ID_FILE},
    "more samples": {
        "k": text(labelled(np.pad(MOVED, (0, 1), constant_values=np.nan), [*MOVED_IDS, "other"]))
    },
}


@pytest.fixture
def expected():
    return p_values(K, write_bed("g", X))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout(layout, expected):
    np.testing.assert_allclose(p_values(save(LAYOUTS[layout])), expected, rtol=1e-4)


@pytest.mark.parametrize("header", [None, "id", ""])
def test_numeric_ids(header, expected):
    write_bed("n", X, [(str(i + 1),) * 2 for i in range(N)])
    rows = [[header, *(ORDER + 1)]] * (header is not None) + labelled(MOVED, ORDER + 1)
    np.testing.assert_allclose(p_values(save({"k": text(rows)}), "n"), expected, rtol=1e-4)


def test_frames(expected):
    frames = [pd.DataFrame(MOVED, MOVED_IDS, MOVED_IDS), pd.DataFrame(K), pl.DataFrame(K)]
    for frame in frames:
        np.testing.assert_allclose(p_values(frame), expected, rtol=1e-4)


def changed(row, column, value):
    matrix = K.astype(object)
    matrix[row, column] = value
    return text(labelled(matrix, IDS))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(K[:-1]), "not a square matrix: it has 29 rows of 30"),
        (text([["IID", *IDS], *labelled(K, IDS)[:-1]]), "not a square matrix"),
        (text([*K[:6], K[6, :-1], *K[7:]]), "line 7 has 29 fields"),
        (changed(4, 6, 5.0), r"not symmetric: row 5, column 7 \(s4 and s6\)"),
        (changed(4, 6, "NaN"), r"row 5, column 7 \(s4 and s6\) is NaN"),
        (changed(4, 6, "NA"), "is NaN"),
        (changed(4, 6, "high"), 'line 5: "high"'),
        (text(labelled(K[1:, 1:], IDS[1:])), "lacks 1 analysed sample: s0"),
        (text(K[1:, 1:]), "order cannot match the 29 samples"),
        (text(K.max() - K), "distances"),
        (text(labelled(np.pad(K, (0, 1)), [*IDS, "s0"])), "s0 stands for more than one"),
        ("", "0 lines"),
        (text(NAMED_PAIRS[1:]), f"does not pair {MOVED_IDS[0]} with itself"),
        (text([*NAMED_PAIRS, [*MOVED_IDS[:2], 9]]), "lines 2 and 466 give one pair two values"),
        (text([*NAMED_PAIRS, MOVED_IDS[:2]]), "line 466: found 2 fields"),
        (MARKET.rsplit("\n", 2)[0], "465 pairs, but there are 30 and 464"),
        ("FID1 ID1 FID2 ID2 Kinship\nf s0 g s1 0.1\nf s2 g s1 0.1\n", "no pairs within a family"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_fault_is_named_with_its_place(content, message):
    with pytest.raises(InputError, match=message) as caught:
        p_values(save({"k.txt": content}), write_bed("g", X))
    assert "k.txt" in caught.value.problem


def test_a_truncated_binary_matrix():
    save({"k.grm.bin": bytes(1000), "k.grm.id": ID_FILE})
    with pytest.raises(InputError, match="1,000 bytes"):
        p_values("k", write_bed("g", X))


@pytest.mark.parametrize("modifiers", [[], ["square"], ["square0"], ["bin"], ["triangle", "bin4"]])
def test_the_matrices_that_plink_writes(modifiers):
    write_bed("g", X)
    tool("plink2", "--bfile", "g", "--bad-freqs", "--make-rel", *modifiers, "--out", "k")
    frequency = X.mean(axis=0) / 2
    z = (X - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency) + 1e-300)
    name = "k.rel.bin" if "bin" in "".join(modifiers) else "k.rel"
    np.testing.assert_allclose(p_values(name), p_values(z @ z.T), rtol=1e-3)


def plinks_king(*options):
    """The square matrix, which is written beside the files that `options` ask for."""
    write_bed("g", X)
    tool("plink2", "--bfile", "g", "--make-king", "square", "--out", "square")
    tool("plink2", "--bfile", "g", *options, "--out", "k")
    return np.loadtxt("square.king")


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ("--make-king", "k.king"),
        ("--make-king triangle bin4", "k.king.bin"),
        ("--make-king-table", "k.kin0"),
    ],
)
def test_kings_coefficients_as_plink_writes_them(options, name):
    square = plinks_king(*options.split())
    np.testing.assert_allclose(p_values(name), p_values(square), rtol=1e-3)


def test_a_list_of_relatives_leaves_the_others_unrelated():
    square = plinks_king("--make-king-table", "--king-table-filter", "0.27")
    square[square < 0.27] = 0
    assert (np.count_nonzero(square, axis=0) == 1).any()
    found = screen("g", Y, kinship="k.kin0", top=5)
    assert "unrelated to everyone" in warnings_of(found)
    np.testing.assert_allclose(found.table["P"], p_values(square), rtol=1e-3)


@pytest.mark.parametrize("name", ["k.tsv", "k.csv.gz", "k.parquet", "k.grm.bin"])
def test_the_command_writes_what_the_option_reads(name, expected):
    in_process("kinship", "g", "-o", name)
    np.testing.assert_allclose(p_values(name), expected, rtol=1e-4)


def test_the_command_leaves_out_rare_variants_and_sex_chromosomes():
    rng = np.random.default_rng(0)
    x = np.column_stack([literal.siblings(rng, 50, 5, 40), np.arange(250) == 0])
    x[rng.random(x.shape) < 0.05] = np.nan
    write_bed("g", x, chrom=["1"] * 30 + ["X"] * 5 + ["MT"] * 5 + ["2"])
    in_process("kinship", "g", "-o", "k.tsv")
    table = read_tsv("k.tsv")
    assert table.columns[1:] == table["IID"].to_list()
    np.testing.assert_allclose(table.drop("IID"), literal.kinship_of(x[:, :30]), atol=1e-9)


def test_ids_that_repeat_or_look_like_formulas_come_back():
    samples = [(f"=f{i // 5}", str(i % 5)) for i in range(N)]
    in_process("kinship", write_bed("g", X, samples), "-o", "k.csv")
    assert "\n'=f0_0," in Path("k.csv").read_text()
    np.testing.assert_allclose(p_values("k.csv"), p_values(K), rtol=1e-4)


def test_other_genotypes_and_listed_variants():
    rng = np.random.default_rng(0)
    write_bed("array", X[ORDER], [(name, name) for name in MOVED_IDS])
    dosages = write_table("dosages.csv", rng.uniform(0, 2, (N, 5)), "D")
    listed = [f"V{j + 1}" for j in range(100)]
    found = screen(dosages, Y, kinship="auto", kinship_genotypes="array", kinship_variants=listed)
    analysed = ~np.isnan(Y[:, 0])
    matrix = np.eye(N)
    matrix[np.ix_(analysed, analysed)] = literal.kinship_of(X[analysed, :100])
    np.testing.assert_allclose(found.table["P"], p_values(matrix, dosages), rtol=1e-4)
