"""`run`: the paper's whole analysis. Iterate, take the best d pairs, then fit."""

from dataclasses import replace

import numpy as np

from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.commands.fit import fit_stage
from gencorr_cli.commands.interact import interact_stage
from gencorr_cli.commands.screen import screen_stage
from gencorr_cli.messages import counted, listed
from gencorr_cli.notices import Code, Notify
from gencorr_cli.options.analysis import TraitOptions
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.loading import impute_traits
from gencorr_cli.pipeline.preparing import Stage, prepare_study
from gencorr_cli.pipeline.services import Services
from gencorr_cli.prediction.elastic_nets import require_enough_samples
from gencorr_cli.prediction.terms import Term
from gencorr_cli.results.result import Result, result_of
from gencorr_cli.search.tuple_scan import require_tuple_method


def run(settings: Settings, services: Services) -> Result:
    require_tuple_method(settings.ranking.method)
    study = prepare_study(settings, services)
    cohort = study.cohort
    require_enough_samples(cohort.samples, settings.fitting.folds)

    screened = screen_stage(study)
    paired = interact_stage(study, study.plan.tuples_after(screened.findings["iteration"]["d"]))

    terms = _terms(screened, paired, cohort, services.log.notify)
    completed = replace(cohort, analysed=impute_traits(cohort.analysed, services))
    tables, _, fit = fit_stage(terms, completed, screened.fitted.tester, settings.fitting, services)
    fit["remarks"] = _fit_remarks(cohort, study.settings.traits)

    findings = screened.fitted.findings
    if kinship := paired.fitted.kinship:
        # The pairs' record is the fuller one, and only the screen leaves variants out.
        findings["kinship"] = findings["kinship"] | kinship | {"stages": ["screen", "interact"]}
    if "conditioned_on" in paired.findings:
        findings["conditioned_on"] = paired.findings["conditioned_on"]
    findings["features"] = screened.findings["features"]
    findings |= {"screen": screened.findings, "interact": paired.findings, "fit": fit}
    summary = study.summary(findings, [screened, paired], {})
    tables |= {"screen": screened.table, "interact": paired.table}
    return result_of(tables["models"], summary, tables | cohort.tables)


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


def _fit_remarks(cohort: Cohort, options: TraitOptions) -> list[str]:
    """How the elastic net, which needs complete numbers, has taken the traits."""
    remarks = []
    if gaps := int((~cohort.tested.present).sum()):
        cells = counted(gaps, "missing trait value")
        remarks.append(f"For the fit alone, {cells} were imputed")
    if cohort.tested.binary.any():
        remarks.append("Binary traits were fitted as 0 and 1, so a slope is a change in risk")
    if options.joint_normalize:
        remarks.append("Numeric traits were rank-normalized for the fit, with no sample pulled in")
    return remarks
