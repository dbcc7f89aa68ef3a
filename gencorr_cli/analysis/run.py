"""The paper's whole analysis: iterate, take the best d pairs, then fit."""

from gencorr_cli.analysis.cohort import load_cohort
from gencorr_cli.analysis.fit import fit_stage, require_enough_samples
from gencorr_cli.analysis.interact import interact_stage, require_tuple_method
from gencorr_cli.analysis.result import Result
from gencorr_cli.analysis.screen import screen_stage
from gencorr_cli.analysis.session import Session


def run(session: Session) -> Result:
    require_tuple_method(session)
    cohort = load_cohort(session)
    require_enough_samples(cohort, session)
    screened = screen_stage(cohort, session, iterate=True)
    paired = interact_stage(cohort, session, top=screened.findings["iteration"]["d"])
    terms = [tuple(row) for stage in (screened, paired) for row in stage.members.tolist()]
    tables, fitted = fit_stage(terms, cohort, session)
    findings = {
        "features": screened.findings["features"],
        "screen": screened.findings,
        "interact": paired.findings,
        "fit": fitted["fit"],
    }
    summary = session.summary(cohort.findings | findings, traits=cohort.trait_names)
    tables |= {"screen": screened.table, "interact": paired.table}
    return Result(tables["models"], summary, tables | cohort.tables)
