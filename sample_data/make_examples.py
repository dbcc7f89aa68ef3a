"""Simulates the manual's cross, plain table and untidy traits. `make sample-data` runs this."""

from pathlib import Path

import numpy as np
import polars as pl

FOLDER = Path(__file__).parent
MICE, CHROMOSOMES, MARKERS, SPACING_CM = 300, 8, 17, 5
FIELDS, ELEMENTS = 200, "B Ca Cl Co Cu Fe K Mg Mn Mo N Na Ni P S Se Si Zn"


def f2_calls(rng: np.random.Generator) -> np.ndarray:
    """Mice x chromosomes x markers."""
    switch_chances = np.full(MARKERS, (1 - np.exp(-SPACING_CM / 50)) / 2)
    switch_chances[0] = 0.5
    switches = rng.random((2, MICE, CHROMOSOMES, MARKERS)) < switch_chances
    return (switches.cumsum(axis=3) % 2).sum(axis=0)


def write_cross(rng: np.random.Generator) -> None:
    """Loci at D2M9 and D5M5, and an interaction of D3M13 with D7M7."""
    calls = f2_calls(rng)
    centred, is_male = calls - 1, rng.random(MICE) < 0.5
    size, noise = rng.normal(size=MICE), rng.normal(size=(3, MICE))
    weight = 24 + 4 * is_male + 1.5 * size + 1.5 * noise[0] + 1.4 * centred[:, 1, 8]
    fat = 3 + 0.4 * size + 0.4 * noise[1] + 0.3 * centred[:, 1, 8] - 0.3 * centred[:, 4, 4]
    glucose = 8 + 0.3 * size + noise[2] + 0.9 * centred[:, 2, 12] * centred[:, 6, 6]
    letters = np.array(list("AHB"))[calls.reshape(MICE, -1)]
    letters[rng.random(letters.shape) < 0.02] = "-"
    places = [(chrom + 1, marker) for chrom in range(CHROMOSOMES) for marker in range(MARKERS)]
    rows = [
        ["weight", "fat", "glucose", "sex", *(f"D{chrom}M{at + 1}" for chrom, at in places)],
        ["", "", "", "", *(str(chrom) for chrom, _ in places)],
        ["", "", "", "", *(str(SPACING_CM * at) for _, at in places)],
    ]
    for *traits, male, own in zip(weight, fat, glucose, is_male, letters, strict=True):
        rows.append([*(f"{x:.2f}" for x in traits), "m" if male else "f", *own])
    (FOLDER / "cross.csv").write_text("".join(",".join(row) + "\n" for row in rows))


def write_fields(rng: np.random.Generator) -> None:
    """N raises yield and protein, S raises protein, and K helps the yield only with rain."""
    names = ["rain", "sun", "pH", "clay", "humus", "slope", *ELEMENTS.split()]
    z = dict(zip(names, rng.normal(size=(len(names), FIELDS)), strict=True))
    is_north = rng.random(FIELDS) < 0.5
    grain = 7 - is_north + 0.5 * z["N"] + 0.5 * z["rain"] * z["K"] + rng.normal(0, 0.8, FIELDS)
    protein = 12 + 0.5 * z["N"] + 0.4 * z["S"] + rng.normal(0, 0.9, FIELDS)
    columns = {
        "id": [f"field{number + 1}" for number in range(FIELDS)],
        "region": np.where(is_north, "north", "south"),
        "yield": grain.round(2),
        "protein": protein.round(2),
    }
    measured = {name: values.round(2) for name, values in z.items()}
    pl.DataFrame(columns | measured).write_csv(FOLDER / "fields.csv")


def write_clinic(rng: np.random.Generator) -> None:
    """The sample's traits as a clinic might have them: skewed, with gaps, and a diagnosis."""
    traits = pl.read_csv(FOLDER / "sample.pheno.csv")
    columns = {
        "HDL": (1.4 + 0.3 * traits["Y1"]).round(2),
        "TRI": (0.5 * traits["Y2"]).exp().round(2),
        "diabetes": pl.Series(np.where(traits["Y4"] > 0.6, "yes", "no")),
    }
    for name, column in columns.items():
        columns[name] = column.scatter(np.flatnonzero(rng.random(len(column)) < 0.1), None)
    table = pl.DataFrame({"IID": traits["IID"], **columns})
    table.write_csv(FOLDER / "clinic.csv", null_value="NA")


if __name__ == "__main__":
    for number, write in enumerate((write_cross, write_fields, write_clinic)):
        write(np.random.default_rng(number))
