"""A table as people save it gives the same result as a clean one, or a clear error."""

import gzip
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import reference
import xlsxwriter
from helpers import genotypes, in_input_order, warnings_of, write_bed, write_table

import gencorr_cli
from gencorr_cli import InputError
from gencorr_cli.inputs import store_writer
from gencorr_cli.inputs.tables import text

RNG = np.random.default_rng(0)
X, Y = genotypes(RNG, 24, 4, lowest=0.3), RNG.normal(size=(24, 2)).round(2)
Y[3, 1] = np.nan
KEPT = np.arange(24) != 3
IDS = [f"s{i}" for i in range(24)]
ROWS = [
    ["id", "Größe", "B"],
    *(
        [name, *("NA" if v != v else f"{v:.2f}" for v in row)]
        for name, row in zip(IDS, Y, strict=True)
    ),
]


def joined(rows=ROWS, by=",", end="\n"):
    return "".join(by.join(row) + end for row in rows)


def plink(header, by=" ", families=True):
    return joined([[*header, "A", "B"], *(row[:1] * families + row for row in ROWS[1:])], by)


FORMS = {
    "clean": joined(),
    "tabs": joined(by="\t"),
    "semicolons": joined(by=";"),
    "runs of spaces": joined(by="   "),
    "tabs and spaces": "id A B\n" + joined(ROWS[1:], "\t"),
    "quotes": joined([[f'"{cell}"' for cell in row] for row in ROWS]),
    "quoted spaces": joined([[f'"{row[0]}"', *row[1:]] for row in ROWS], " "),
    "decimal commas": joined(by=";").replace(".", ","),
    "decimal commas and spaces": joined(by=" ").replace(".", ","),
    "quoted decimal commas": joined([[f'"{cell}"' for cell in row] for row in ROWS]).replace(
        ".", ","
    ),
    "typographic minus": joined().replace("-", "\u2212"),
    "en dash": joined().replace("-", "\u2013"),
    "title as wide as the table": "Mice, batch two, March\n" + joined(),
    "numpy header": "# " + joined(by=" "),
    "spacer column": joined([[row[0], "", *row[1:]] for row in ROWS]),
    "bom": joined().encode("utf-8-sig"),
    "utf-16": joined(by="\t", end="\r\n").encode("utf-16"),
    "utf-16 without a mark": joined().encode("utf-16-be"),
    "cp1252": joined().encode("cp1252"),
    "crlf with NA last": joined(end="\r\n"),
    "cr": joined(end="\r"),
    "no last newline": joined().strip(),
    "gzip": gzip.compress(joined().encode()),
    "title": "Mouse phenotypes, batch two\n\n" + joined(by="\t"),
    "padded title": "Mouse phenotypes,,\n,,\n" + joined(),
    "title over spaces": "Three word title\n" + joined(by=" "),
    "sep line": "sep=;\n" + joined(by=";"),
    "comments": "# made in 2024, by the lab, again\n# units: mg\n" + joined(),
    "blank rows": joined(end="\n\n") + ",,\n,,\n",
    "trailing separators": joined(end=",,\n"),
    "trailing separators below": joined(ROWS[:1]) + joined(ROWS[1:], end=",\n"),
    "padded cells": joined(by=" ,\t "),
    "r row names": joined([ROWS[0][1:], *ROWS[1:]], "\t"),
    "r csv": joined([['""', *ROWS[0]], *([f'"{n}"', *row] for n, row in enumerate(ROWS[1:], 1))]),
    "no header": joined(ROWS[1:]),
    "no header, two ids": joined([row[:1] + row for row in ROWS[1:]], " "),
    "FID IID": plink(["FID", "IID"]),
    "#FID IID": plink(["#FID", "IID"], "\t"),
    "fid iid": plink(["fid", "iid"]),
    "#IID": plink(["#IID"], families=False),
    "id last": joined([[*row[1:], row[0].replace("id", "ear tag")] for row in ROWS]),
    "rows reversed": joined([ROWS[0], *ROWS[:0:-1]]),
    "text and dates": joined(
        [
            [*row, '"a, b"', "2024-01-05"] if n else [*row, "note", "day"]
            for n, row in enumerate(ROWS)
        ]
    ),
    "line break in a cell": joined(
        [[*row, '"a\nb"' if n else "note"] for n, row in enumerate(ROWS)]
    ),
    **{
        f"missing as {word!r}": joined().replace("NA", word)
        for word in ("", "na", "NaN", "n/a", "NULL", ".")
    },
}


def save(content, name="table.txt"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def scores(result):
    return in_input_order(result.table)["SCORE"].to_numpy()


EXPECTED = [reference.score(X[KEPT][:, [j]], Y[KEPT]) for j in range(4)]


@pytest.mark.parametrize("form", FORMS)
def test_as_phenotypes(form):
    np.testing.assert_allclose(
        scores(gencorr_cli.screen(write_bed("g", X), save(FORMS[form]))), EXPECTED
    )


@pytest.mark.parametrize("form", FORMS)
def test_as_features_in_small_pieces(form, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 37)
    monkeypatch.setattr(store_writer, "TILE_CELLS", 10)
    found = gencorr_cli.screen(save(FORMS[form]), write_table("x.csv", X)).table
    np.testing.assert_allclose(
        found["SCORE"], sorted((reference.score(Y[:, [m]], X) for m in (0, 1)), reverse=True)
    )


@pytest.mark.parametrize(
    "form", ["clean", "decimal commas", "utf-16", "no header, two ids", "#IID"]
)
def test_as_covariates(form):
    traits = np.random.default_rng(1).normal(size=(24, 2))
    found = gencorr_cli.screen(write_bed("g", X), traits, covar=save(FORMS[form]))
    np.testing.assert_allclose(
        scores(found),
        [reference.score(X[KEPT][:, [j]], traits[KEPT], 2, Y[KEPT]) for j in range(4)],
    )


def test_a_covariate_may_be_named_as_a_component():
    rng = np.random.default_rng(1)
    covar = pl.DataFrame({"IID": IDS, "PC1": rng.normal(size=24)})
    found = gencorr_cli.screen(write_bed("g", X), rng.normal(size=(24, 2)), covar=covar, pcs=1)
    assert found.summary["covariates"] == ["PC1", "--pcs PC1"]


def test_a_workbook_keeps_every_digit():
    tiny = Y * 1.23456789e-9
    with xlsxwriter.Workbook("book.xlsx") as book:
        book.add_worksheet("notes").write(0, 0, "nothing here")
        sheet = book.add_worksheet("data")
        sheet.write(0, 0, "A title")
        sheet.write_row(2, 0, ["id", "A", "B"])
        for row, values in enumerate(tiny):
            sheet.write_row(row + 3, 0, [IDS[row], *(None if v != v else v for v in values)])
    np.testing.assert_allclose(
        scores(gencorr_cli.screen(write_bed("g", X), "book.xlsx", sheet="data")), EXPECTED
    )
    with pytest.raises(InputError, match="Did you mean data"):
        gencorr_cli.screen("g", "book.xlsx", sheet="dat")


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize("with_ids", [False, True])
def test_traits_in_the_same_table(transposed, ending, with_ids):
    names, values = ["V1", "A", "B", "V2", "V3", "V4"], np.column_stack([X[:, :1], Y, X[:, 1:]])
    if transposed:
        frame = pl.DataFrame(
            {"marker": names}
            | dict(zip(IDS if with_ids else map(str, range(301, 325)), values, strict=True))
        )
    else:
        frame = pl.DataFrame(
            ({"who": IDS} if with_ids else {}) | dict(zip(names, values.T, strict=True))
        )
    getattr(frame.fill_nan(None), f"write_{ending}")(f"all.{ending}")
    found = gencorr_cli.screen(f"all.{ending}", ["A..B"], transposed=transposed)
    np.testing.assert_allclose(scores(found), EXPECTED)
    assert found.table["A1_FREQ"].null_count() == 0


def test_ids_stay_as_spelled():
    ids = ["001", "1", "NA", "1e5", "a#b", "1.0"]
    x, y = np.array([[0.0], [1], [2], [0], [1], [2]]), np.arange(6.0)[:, None] ** 2
    write_table("y.csv", y[::-1], ids=ids[::-1])
    for source in (
        write_bed("g", x, [(name, name) for name in ids]),
        write_table("x.csv", x, "V", ids),
    ):
        assert gencorr_cli.screen(source, "y.csv").table["SCORE"][0] == pytest.approx(
            reference.score(x, y)
        )


def test_an_iid_in_two_families():
    samples = [(f"f{i % 2}", f"s{i // 2}") for i in range(24)]
    write_bed("g", X, samples)
    rows = [[*sample, *row[1:]] for sample, row in zip(samples, ROWS[1:], strict=True)]
    np.testing.assert_allclose(
        scores(gencorr_cli.screen("g", save(joined([["FID", "IID", "A", "B"], *rows[::-1]])))),
        EXPECTED,
    )
    with pytest.raises(InputError, match=r"(?s)s0 is repeated.*FID"):
        gencorr_cli.screen("g", save(joined(ROWS[:13])))


def test_without_ids_order_is_used_and_announced():
    found = gencorr_cli.screen(write_bed("g", X), save(joined([row[1:] for row in ROWS])))
    np.testing.assert_allclose(scores(found), EXPECTED)
    assert "by order" in warnings_of(found)
    with pytest.raises(InputError, match=r"23 rows .* 24 samples"):
        gencorr_cli.screen("g", save(joined([row[1:] for row in ROWS[:-1]])))


@pytest.mark.parametrize(
    ("plink_header", "other", "outcome"),
    [
        (True, -3, "missing"),
        (True, -8.5, "ambiguous"),
        (False, 0, "missing"),
        (False, -3, "ambiguous"),
        (False, -8.5, "number"),
    ],
)
def test_minus_nine(plink_header, other, outcome):
    y = np.abs(Y[:, :1])
    y[:2, 0] = -9, other
    pheno = Path(write_table("y.tsv", y, plink=plink_header))
    if not plink_header:
        pheno.write_text(pheno.read_text().replace("IID", "id"))
    write_bed("g", X)
    if outcome == "ambiguous":
        with pytest.raises(InputError, match='missing_values="NA,-9"'):
            gencorr_cli.screen("g", pheno)
    else:
        found = gencorr_cli.screen("g", pheno)
        assert found.summary["samples"]["analysed"] == 24 - (outcome == "missing")
        assert ("-9 was taken as missing" in warnings_of(found)) == (outcome == "missing")
    for codes, samples in (("NA,-9", 23), ("NA", 24)):
        assert (
            gencorr_cli.screen("g", pheno, missing_values=codes).summary["samples"]["analysed"]
            == samples
        )


def test_a_trait_coded_0_1_2_is_just_numbers():
    y = np.arange(24.0)[:, None] % 3
    found = gencorr_cli.screen(write_bed("g", X), write_table("y.tsv", y, plink=True))
    np.testing.assert_allclose(scores(found), [reference.score(X[:, [j]], y) for j in range(4)])


def test_thousands_or_decimals_must_be_settled():
    rows = [
        ["id", "A"],
        *([name, f"{1 + i},{i * 37 % 900 + 100}" if i else "500"] for i, name in enumerate(IDS)),
    ]
    write_bed("g", X)
    with pytest.raises(InputError, match=r"(?s)line 3: .2,137.*decimal"):
        gencorr_cli.screen("g", save(joined(rows, "\t")))
    for mark, between in (("point", ""), ("comma", ".")):
        y = np.array([[float(row[1].replace(",", between))] for row in rows[1:]])
        assert scores(gencorr_cli.screen("g", "table.txt", decimal=mark))[0] == pytest.approx(
            reference.score(X[:, :1], y)
        )


def with_line(number, line):
    lines = joined().splitlines()
    lines[number - 1] = line
    return "\n".join(lines)


@pytest.mark.parametrize("role", ["traits", "features"])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_line(14, "s12,high,1"), r'line 14: \w+ Größe is "high"'),
        (with_line(2, "s0,high,1"), r'line 2: \w+ Größe is "high"'),
        (with_line(14, "s12,1,-inf"), r'line 14: \w+ B is "-inf"'),
        (with_line(14, "s12,1,1e999"), "line 14"),
        (with_line(9, "s7,1"), "line 9: found 2 fields where the table has 3"),
        (with_line(2, "s0,1"), "line 2: found 2 fields"),
        (with_line(25, "s23,1,2,3"), "line 25: found 4 fields"),
        (with_line(9, '"s7,1,2'), "line 9: a quote opens"),
        (with_line(9, "s1,1,2"), "s1 is repeated"),
        (joined().replace("\ns", "\nm"), r"no samples in common.*(s0.*m0|m0.*s0)"),
        ("", "is empty"),
        (joined(ROWS[:1]), "has no rows"),
        (gzip.compress(joined().encode())[:-20], "truncated"),
    ],
    ids=lambda value: value[:20] if "\n" not in str(value) and isinstance(value, str) else "",
)
def test_faults_are_named_with_their_place(role, content, message):
    inputs = (write_table("x.csv", X, "V"), save(content))
    with pytest.raises(InputError, match=message) as caught:
        gencorr_cli.screen(*(inputs if role == "traits" else inputs[::-1]))
    assert "table.txt" in caught.value.problem and caught.value.remedy


@pytest.mark.parametrize(
    "content",
    [
        "s1\ns2\n",
        "s1 s1\r\ns2 s2",
        "#FID\tIID\ns1\ts1\ns2\ts2\n",
        "# outliers\nid,why\ns1,sick\n\ns2,lost\n",
        "id,why\ns1,sick; old\ns2,lost\tagain\n",
        '"s1"\n"s2"\n'.encode("utf-16"),
        gzip.compress(b"s1\ns2\n"),
    ],
)
def test_sample_lists(content):
    found = gencorr_cli.screen(write_bed("g", X), Y, remove=save(content))
    assert found.summary["samples"]["dropped"]["removed"] == 2


@pytest.mark.parametrize(
    "content",
    ["V1\nV3\n", "V1 V3", "V1,V3\r\n", "RANK\tID\n1\tV3\n2\tV1\n", "\ufeffsnp\nV1\nV3\nV404\n"],
)
def test_variant_lists(content):
    found = gencorr_cli.screen(write_bed("g", X), Y, extract=save(content))
    assert sorted(found.table["ID"]) == ["V1", "V3"]
    assert ("not found" in warnings_of(found)) == ("V404" in content)


def trait_is(values, pheno, source="g", **options):
    found = gencorr_cli.screen(source, pheno, **options)
    y = np.reshape(values, (24, 1))
    np.testing.assert_allclose(scores(found), [reference.score(X[:, [j]], y) for j in range(4)])
    return found


def one_trait(ids, cells=Y[:, 0], by=","):
    return joined([["id", "A"], *zip(ids, map(str, cells), strict=True)], by)


@pytest.mark.parametrize("mark", [" ", "\xa0", "\u202f", "'"])
def test_marks_between_thousands(mark):
    y = 431.5 * np.arange(-3, 21)
    cells = [f"{v:_.1f}".replace("_", mark).replace(".", ",") for v in y]
    trait_is(y, save(one_trait(IDS, cells, ";")), write_bed("g", X))


def test_a_numpy_header_names_the_traits():
    found = gencorr_cli.screen(write_bed("g", X), save(FORMS["numpy header"]))
    assert found.table.columns[-2:] == ["R_Größe", "R_B"]


def test_an_oxford_sample_file_as_phenotypes():
    rows = [[name, name, "0", str(v)] for name, v in zip(IDS, Y[:, 0], strict=True)]
    content = "ID_1 ID_2 missing A\n0 0 0 P\n" + joined(rows, " ")
    trait_is(Y[:, 0], save(content), write_bed("g", X))


def test_accents_match_however_they_are_stored():
    ids = ["Zo\xeb", "Ren\xe9", *IDS[2:]]
    write_bed("g", X, [(name, name) for name in ids])
    content = one_trait(ids)
    trait_is(Y[:, 0], save(content.replace("\xeb", "e\u0308")))
    trait_is(Y[:, 0], save(content.encode().replace("\xe9".encode(), b"\xe9")))
    found = gencorr_cli.screen("g", Y[:, :1], remove=save("Zoe\u0308,sick\n"))
    assert found.summary["samples"]["dropped"]["removed"] == 1


def test_ids_that_a_spreadsheet_changed_are_matched_and_pointed_out():
    write_bed("g", X, [(f"{i:03}",) * 2 for i in range(98, 122)])
    found = trait_is(Y[:, 0], save(one_trait(map(str, range(98, 122)))))
    assert "98 for 098, 99 for 099" in warnings_of(found)


def test_row_numbers_do_not_pass_for_numeric_ids():
    write_bed("g", X, [(str(i),) * 2 for i in range(1, 25)])
    tags = [*range(24, 0, -1), 99]
    rows = [[str(n), str(tag), str(Y[(tag - 1) % 24, 0])] for n, tag in enumerate(tags[1:], 1)]
    with pytest.raises(InputError, match="id_column"):
        gencorr_cli.screen("g", save(joined([['""', "tag", "A"], *rows])))


def test_plink_headers_count_after_row_names():
    y = np.array([-9, -3, *range(22)])
    rows = [[str(n), name, name, str(y[n])] for n, name in enumerate(IDS)]
    found = gencorr_cli.screen(write_bed("g", X), save(joined([["", "FID", "IID", "A"], *rows])))
    assert found.summary["samples"]["analysed"] == 23


def test_groups_that_look_alike_are_pointed_out():
    sites = ["North", "north", *["s\xfcd", "su\u0308d", "north"] * 7, "North"]
    found = gencorr_cli.screen(write_bed("g", X), Y, covar=save(one_trait(IDS, sites)))
    assert 'has "North" and "north", which look alike' in warnings_of(found)


@pytest.mark.parametrize("names", [["pos", "chr", "snp"], ["pos", "chr", "tag"], []])
def test_features_in_rows_with_names_last_or_absent(names):
    rows = [
        [*(f"{v:g}" for v in column), *[f"{j}.000.000", "7.0", f"V{j}"][: len(names)]]
        for j, column in enumerate(X.T, 1)
    ]
    save(joined([IDS + names, *rows]), "x.csv")
    table = trait_is(Y[:, 0], save(one_trait(IDS)), "x.csv", transposed=True).table
    first = ("V1", "7", 1_000_000) if names else ("V1", None, None)
    assert in_input_order(table).select("ID", "CHROM", "POS").row(0) == first
