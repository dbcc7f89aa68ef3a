"""simulate and study."""

from typing import Any

from gencorr_cli.cli.options import PREFIX, Option, argument, number, takes, text, whole
from gencorr_cli.cli.shared import TableOutputs, run_to_table, start
from gencorr_cli.errors import InputError
from gencorr_cli.settings import Settings, checked_value, flag


@takes(
    "seed",
    "quiet",
    design=argument(str, "DESIGN", "gwas, or one of the paper's designs 1A to 5C."),
    output=PREFIX,
    format=text("A,B", "Any of bed (default for gwas), csv (default otherwise), tsv and parquet."),
    samples=whole("For gwas, as are all below. Default: 500."),
    variants=whole("Default: 2,000."),
    traits=whole("Default: 4."),
    chromosomes=whole("Default: 5."),
    block_size=whole("Variants in a linkage block; 1 for none. Default: 10."),
    min_maf=number("Allele frequencies are uniform from here to 0.5. Default: 0.02."),
    missing=number("The share of missing calls. Default: 0.01."),
    trait_correlation=number("Between neighbouring traits. Default: 0.5."),
    causal_variants=whole("Default: 3."),
    causal_pairs=whole("Default: 2."),
    effect=number("Each cause's squared Mahalanobis effect. Default: 0.2."),
)
def simulate(**given: Any) -> None:
    """Make seeded data, with a table of the truth.

    Example: gencorr simulate gwas --samples 1000 --variants 5000 -o sim
    """
    console = start(given)
    from gencorr_cli.simulation import designs, files, gwas

    name, prefix, formats = given.pop("design"), given.pop("output"), given.pop("format")
    seed = checked_value("seed", given.pop("seed") or 0)
    shape = {key: value for key, value in given.items() if value is not None}
    if name.lower() == "gwas":
        written = files.write_gwas(
            gwas.GwasDesign(**shape), prefix, (formats or "bed").split(","), seed
        )
    else:
        name = designs.design_name(name, ("gwas",))
        for key in shape:
            raise InputError(
                f"Design {name} is fixed, so it takes no {flag(key)}.", "Leave it out."
            )
        written = files.write_design(name, prefix, (formats or "csv").split(","), seed)
    console.tell([f"Wrote {', '.join(map(str, written))}"])


@takes(
    *("rank_normalize", "seed", "threads", "kernel", "output", "summary", "quiet"),
    designs=argument(list[str], "DESIGN...", "Any of 1A to 5C, or all."),
    replicates=whole("Default: 400."),
    method=Option(
        list[str],
        "A,B",
        "gencorr (both norms), gencorr-f, gencorr-t, joint, sirs or dcsis. Default: "
        "all that apply.",
    ),
)
def study(**given: Any) -> None:
    """Run the paper's simulation study, with the published figures beside the new ones.

    Example: gencorr study 1A 5A --replicates 100
    """
    console, outputs = start(given), TableOutputs(given)
    from gencorr_cli.simulation import designs
    from gencorr_cli.simulation import study as studies

    wanted, replicates = given.pop("designs"), given.pop("replicates")
    names = (
        designs.DESIGNS if "all" in wanted else {designs.design_name(x, ("all",)) for x in wanted}
    )
    methods = studies.choose_methods(
        [x for each in given.pop("method") or () for x in each.lower().split(",")]
    )
    count = checked_value("replicates", 400 if replicates is None else replicates)
    settings = Settings.create(genotypes=sorted(names), **given)
    run_to_table(
        "study",
        settings,
        outputs,
        console,
        lambda session: studies.study(session, list(names), methods, count),
    )
