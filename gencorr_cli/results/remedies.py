"""What to do about a row that a simpler cause explains. The warnings and the report both say it."""

from gencorr_cli.causes import BETWEEN_CAUSES, NO_CAUSE, Cause
from gencorr_cli.messages import mention
from gencorr_cli.options.data import AUTOMATIC, NONE
from gencorr_cli.summary import StoredOptions

KNOWN_CAUSES = {cause.value for cause in Cause}


def causes_in(cell: str | None) -> list[str] | None:
    """Of a cell of EXPLAINED_BY. None for a row that was not checked."""
    if cell is None:
        return None
    return [cause for cause in cell.split(BETWEEN_CAUSES) if cause != NO_CAUSE]


def cause_text(cause: str) -> str:
    """Any other word than a cause's is the name of a covariate."""
    return f'"{cause}"' if cause in KNOWN_CAUSES else f"an effect that differs by {cause}"


def _for_missing_calls(options: StoredOptions, are_genotypes: bool) -> str:
    cells = "calls" if are_genotypes else "values"
    if options.get("fill_calls") == NONE:
        return f"Find out why the {cells} are missing, and obtain them or drop that batch."
    return (
        f"The signal fades in the samples that have all the {cells}. Test only those, with "
        f"{mention('fill_calls', NONE)}."
    )


def _for_dominance(options: StoredOptions, are_genotypes: bool) -> str:
    if not are_genotypes:
        return (
            "One feature has a curved effect of its own. Report that, or add its square as a "
            "covariate and scan again."
        )
    meaning = "One member acts alone, with heterozygotes that are not midway."
    if options.get("condition") == AUTOMATIC:
        return f"{meaning} Report that variant, and not an interaction."
    return f"{meaning} Take such effects out with {mention('condition', AUTOMATIC)}."


def _for_few_samples(options: StoredOptions, are_genotypes: bool) -> str:
    advice = "Two samples carry the signal. Look for errors in their data"
    if options.get("joint_normalize"):
        return f"{advice}, and do not report it until more samples show it."
    return f"{advice}, or lessen their weight with {mention('joint_normalize')}."


def remedy(cause: str, options: StoredOptions, are_genotypes: bool) -> str:
    """It names no option that the run already has."""
    remedies: dict[str, str] = {
        Cause.MISSING_CALLS: _for_missing_calls(options, are_genotypes),
        Cause.DOMINANCE: _for_dominance(options, are_genotypes),
        Cause.ANCESTRY: "One member's effect differs between populations, which the other marks. "
        f"Scan each population alone, with {mention('keep')}.",
        Cause.TIES: "A trait has few levels, a floor or a ceiling, on which separate effects do "
        "not add up. A trait that truly needs both members looks the same, and these data cannot "
        "tell. Measure it more finely, or report each member's own effect.",
        Cause.VARIANCE: "The traits' spread differs between groups of samples, which makes P too "
        f"small. Go by P_CHECKED, or scan each group alone with {mention('keep')}.",
        Cause.SCALE: "The signal depends on how the traits are transformed. Report it only if "
        "this scale is the one that matters, and leave out any trait that is made from the others.",
        Cause.FEW_SAMPLES: _for_few_samples(options, are_genotypes),
        Cause.HIDDEN_VARIANT: "The members may together tag one variant that acts alone. Denser "
        "genotypes of that chromosome would tell.",
    }
    return remedies.get(
        cause,
        f"One member's effect depends on {cause}, or the effect of {cause} itself is curved. "
        f"Scan samples that are alike in {cause} by themselves, with {mention('keep')}, and see "
        "whether the signal remains.",
    )
