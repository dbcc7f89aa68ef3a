"""`run`: the paper's whole analysis. Iterate, take the best d pairs, then fit."""

from dataclasses import replace

import numpy as np

from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.commands.fit import fit_stage
from gencorr_cli.commands.interact import interact_stage
from gencorr_cli.commands.loading import impute_traits
from gencorr_cli.commands.preparing import prepare_study
from gencorr_cli.commands.screen import screen_stage
from gencorr_cli.commands.services import Services
from gencorr_cli.commands.stage import Stage
from gencorr_cli.messages import counted, listed
from gencorr_cli.notices import Code, Notify
from gencorr_cli.options.settings import Settings
from gencorr_cli.prediction.elastic_nets import require_enough_samples
from gencorr_cli.prediction.terms import Term
from gencorr_cli.results.result import Result
from gencorr_cli.search.tuple_space import require_tuple_method

# Each independent pair becomes three covariates, so d of them would use up the samples.
MOST_INDEPENDENT_PAIRS = 50


def run(asked: Settings, services: Services) -> Result:
    require_tuple_method(asked.ranking.method)
    study = prepare_study(asked, services)
    cohort, settings = study.cohort, study.settings
    require_enough_samples(cohort.samples, settings.fitting.folds)

    model = study.models.of_variants()
    screened = screen_stage(cohort, model, settings, services, iterate=True)
    pairs = d = screened.findings["iteration"]["d"]
    if settings.signals.independent:
        pairs = settings.ranking.top or min(d, MOST_INDEPENDENT_PAIRS)
    paired, pair_model = interact_stage(study, services, top=pairs)

    terms = _terms(screened, paired, cohort, services.log.notify)
    completed = replace(cohort, analysed=impute_traits(cohort.analysed, services))
    tables, fitted = fit_stage(terms, completed, model, settings.fitting, services)

    findings = dict(model.findings)
    if "kinship" in findings:
        findings["kinship"] = pair_model.findings["kinship"] | {"stages": ["screen", "interact"]}
    if "conditioned_on" in paired.findings:
        findings["conditioned_on"] = paired.findings["conditioned_on"]
    findings |= {
        "features": screened.findings["features"],
        "screen": screened.findings,
        "interact": paired.findings,
        "fit": fitted["fit"] | {"remarks": _fit_remarks(cohort, settings)},
    }
    summary = study.summary(findings, [screened, paired], {}, services)
    tables |= {"screen": screened.table, "interact": paired.table}
    return Result(tables["models"], summary, tables | cohort.tables)


def _terms(screened: Stage, paired: Stage, cohort: Cohort, notify: Notify) -> list[Term]:
    """The screen's variants, those that the pairs were conditioned on, and the pairs."""
    names = [variant["id"] for variant in paired.findings.get("conditioned_on", [])]
    ids = cohort.variants["ID"]
    conditions = np.flatnonzero(ids.is_in(names).to_numpy() & cohort.candidates.kept)
    if lacking := sorted(set(names) - set(ids.gather(conditions))):
        notify(
            Code.FEATURES_NOT_FITTED,
            f"The pairs were conditioned on {listed(lacking)}, which the elastic net cannot use, "
            "since the analysed variants do not include them.",
        )
    rows = [*screened.members.tolist(), *conditions[:, None].tolist(), *paired.members.tolist()]
    return list(dict.fromkeys(map(tuple, rows)))


def _fit_remarks(cohort: Cohort, settings: Settings) -> list[str]:
    """How the elastic net, which needs complete numbers, has taken the traits."""
    remarks = []
    if gaps := int((~cohort.tested.present).sum()):
        cells = counted(gaps, "missing trait value")
        remarks.append(f"For the fit alone, {cells} were imputed")
    if cohort.tested.binary.any():
        remarks.append("Binary traits were fitted as 0 and 1, so a slope is a change in risk")
    if settings.traits.joint_normalize:
        remarks.append("Numeric traits were rank-normalized for the fit, with no sample pulled in")
    return remarks
