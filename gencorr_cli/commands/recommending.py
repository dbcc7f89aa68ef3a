"""Takes back the parts of --recommended that the data rule out, and says what is left."""

from dataclasses import dataclass, field

import numpy as np

from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.commands.services import Services
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import Summary
from gencorr_cli.nulls.review import has_samples_for_kinship
from gencorr_cli.options import recommended
from gencorr_cli.options.settings import OPTIONS, Settings, stored_name
from gencorr_cli.results.columns import clashing_traits
from gencorr_cli.search.tuple_space import TERMS_OF_A_PAIR


@dataclass(frozen=True)
class Recommendation:
    settings: Settings  # as the run is to use them
    findings: Summary = field(default_factory=dict)
    resolved: Summary = field(default_factory=dict)  # the options that were taken back


def _why_no_kinship(cohort: Cohort, left: int, settings: Settings, services: Services) -> str:
    from gencorr_cli.commands.relatedness import kinship_pool

    options = settings.kinship
    if (
        options.loco
        or options.kinship_genotypes is not None
        or options.kinship_variants is not None
    ):
        return ""  # those ask for a kinship, whose own errors are then the ones to give
    coding = cohort.reader.coding
    if not (coding.genotypes or coding.packed):
        return "the features are not genotypes"
    if not coding.genotypes and cohort.variants["CHROM"].is_null().all():
        return "features of 0 and 1 without a map need not be genotypes; if they are, add it"
    if not has_samples_for_kinship(len(cohort.trait_names), left):
        return "the samples are too few for a mixed model of so many traits"
    pool = kinship_pool(cohort, options, settings.filters.chr_set, services)
    try:
        with services.log.step("Choosing the kinship's variants"):
            services.workspace.shared("kinship-variants", lambda: [pool.usable(services.threads)])
    except InputError:
        return "no common variant lies outside X, Y and MT"
    return ""


def _ruled_out_by_data(cohort: Cohort, settings: Settings, services: Services) -> dict[str, str]:
    chosen = settings.recommendation.recommended_options or ()
    left = cohort.samples - 1 - len(cohort.covariate_names) - len(cohort.trait_names)
    reasons = {}
    if "kinship" in chosen:
        reasons["kinship"] = _why_no_kinship(cohort, left, settings, services)
    if left < TERMS_OF_A_PAIR:
        too_few = "the samples are too few for a joint test of so many traits"
        reasons |= dict.fromkeys(("method", "condition", "independent"), too_few)
    if clashes := clashing_traits(cohort.trait_names):
        reasons["effects"] = f"P_{clashes[0]} is a column of gencorr's own"
    if np.all(cohort.tested.binary):
        reasons["joint_normalize"] = "every trait is binary"
    return {name: reason for name, reason in reasons.items() if reason and name in chosen}


def recommend(cohort: Cohort, settings: Settings, services: Services) -> Recommendation:
    if not settings.recommendation.recommended:
        return Recommendation(settings)
    taken_back = _ruled_out_by_data(cohort, settings, services)
    defaults = {name: OPTIONS[name].default for name in taken_back}
    described = settings.described()
    never_set = {
        name: reason
        for name, reason in recommended.ruled_out(described).items()
        if described[name] == OPTIONS[name].default
    }
    chosen = settings.recommendation.recommended_options or ()
    findings = {
        "options": [recommended.spelled(name) for name in chosen if name not in taken_back],
        "left_out": {recommended.spelled(x): why for x, why in (never_set | taken_back).items()},
    }
    resolved = {stored_name(name): value for name, value in defaults.items()}
    return Recommendation(settings.changed(**defaults), {"recommended": findings}, resolved)
