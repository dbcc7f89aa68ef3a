"""Any bytes give a result or a clear error."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from fuzzing import assert_result_or_clear_error
from helpers import genotypes, write_bed, write_table

import gencorr_cli
from gencorr_cli import InputError, limits

HAPMAP = "rs# alleles chrom pos strand assembly# center protLSID assayLSID panelLSID QCcode"
TEXTS = {
    "bimbam.txt": "".join(f"V{j}, A, G, 0, 1, 2, 1, 0.5, 1, 2, {j % 3}\n" for j in range(4)),
    "hapmap.txt": f"{HAPMAP} s0 s1 s2 s3 s4 s5 s6 s7\n"
    + "r A/G 1 5 + . . . . . . AA AG GG NN AA R G AA\n" * 3,
    "traw.txt": "CHR SNP (C)M POS COUNTED ALT s0 s1 s2 s3 s4 s5 s6 s7\n"
    + "1 r 0 5 A G 0 1 2 NA 0 1 2 2\n" * 3,
    "raw.txt": "FID IID PAT MAT SEX PHENOTYPE r_A t_C\n"
    + "".join(f"s{i} s{i} 0 0 1 -9 {i % 3} {i % 2}\n" for i in range(8)),
    "letters.csv": "id,a,b,c\n"
    + "".join(f"s{i},{'AG'[i % 2]}G,C/{'CT'[i % 3 % 2]},NN\n" for i in range(8)),
    "cross.txt": "marker chr cM s0 s1 s2 s3 s4 s5 s6 s7\n" + "r 1 2.5 A H B - A H B B\n" * 3,
    "mapped.csv": "id,a,b\nchr,1,X\npos,1000,2000\n"
    + "".join(f"s{i},{i % 3},{'0129'[i % 4]}\n" for i in range(8)),
    "packed.txt": "".join(f"s{i} 0{i % 3}5{i % 2}\n" for i in range(8)),
    "nameless.txt": "0 1 2 NA 0 1 2 2\n1 1 0 2 0 1 0 2\n",
    "nameless.map": "SNP CHROM POS\na 1 1000\nb 1 2000\n",
    "m.012": "".join(f"{i}\t{i % 3}\t{i % 4 - 1}\n" for i in range(8)),
    "m.012.indv": "".join(f"s{i}\n" for i in range(8)),
    "m.012.pos": "1\t100\nX\t200\n",
    "keep.txt": "#FID IID\n" + "".join(f"s{i} s{i}\n" for i in range(8)),
    "extract.txt": "ID\nV1\nV2\n",
    "map.txt": "snp,chr,pos\nV1,1,100\nV2,X,200\n",
}
USES = {
    **{
        name: {"genotypes": name}
        for name in ("x.csv", "bimbam.txt", "hapmap.txt", "traw.txt", "raw.txt")
    },
    **{name: {} for name in ("g.bed", "g.bim", "g.fam", "y.tsv")},
    **{f"{name}.txt": {name: f"{name}.txt"} for name in ("keep", "extract", "map")},
    **{
        name: {"genotypes": name}
        for name in ("letters.csv", "cross.txt", "mapped.csv", "packed.txt")
    },
    **{name: {"genotypes": "m.012"} for name in ("m.012", "m.012.indv", "m.012.pos")},
    **{
        name: {"genotypes": "nameless.txt", "map": "nameless.map"}
        for name in ("nameless.txt", "nameless.map")
    },
    "c.csv": {"covar": "c.csv"},
    "t.csv": {"genotypes": "t.csv", "transposed": True},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", USES)
def test_fuzz(name):
    rng = np.random.default_rng(0)
    x = genotypes(rng, 8, 4, lowest=0.4)
    (
        write_bed("g", x),
        write_table("x.csv", x, "V"),
        write_table("c.csv", rng.normal(size=(8, 1)).round(1), "C"),
    )
    write_table("y.tsv", rng.normal(size=(8, 2)).round(2), plink=True)
    Path("t.csv").write_text("snp,s0,s1,s2,s3,s4,s5,s6,s7\n" + "r,0,1,2,NA,0,1,2,2\n" * 3)
    for each, content in TEXTS.items():
        Path(each).write_text(content)
    options = {"genotypes": "g", "traits": "y.tsv", "threads": 1} | USES[name]
    assert_result_or_clear_error(name, options)


@pytest.mark.parametrize(
    ("limit", "value", "content", "message"),
    [
        ("LINE_CHARACTERS", 1000, b"x" * 5000, "line 1, has more than 1,000 characters"),
        ("COLUMNS", 100, b"id" + b",a" * 200 + b"\n", "more than 100 columns"),
        ("COLUMNS", 100, (b"s " + b"012" * 50 + b"\n") * 3, "more than 100 columns"),
        ("CALL_CODES", 2, b"id,a\nr,AA\ns,AB\nt,BB\n", "more than 2 codes"),
        ("SAMPLES", 10, b"id,a\n" + b"s,1\n" * 20, "more than 10 samples"),
        ("GROWTH_FREE_BYTES", 1 << 20, gzip.compress(b" " * (40 << 20)), "on decompression"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits_are_named(monkeypatch, limit, value, content, message):
    monkeypatch.setattr(limits, limit, value)
    monkeypatch.setattr(limits, "GROWTH", 100)
    Path("big").write_bytes(content)
    with pytest.raises(InputError, match=message):
        gencorr_cli.screen("big", np.zeros((5, 1)))
