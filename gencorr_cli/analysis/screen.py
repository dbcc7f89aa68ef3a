"""Ranks single features."""

from dataclasses import replace

import numpy as np
import polars as pl

from gencorr_cli.analysis import scanning
from gencorr_cli.analysis.clumping import clump
from gencorr_cli.analysis.cohort import Cohort, load_cohort
from gencorr_cli.analysis.cutoffs import Cutoffs
from gencorr_cli.analysis.feature_reader import chunked, count_dropped
from gencorr_cli.analysis.genome_summary import genome_findings
from gencorr_cli.analysis.iterate import choose_first_stage
from gencorr_cli.analysis.result import Result
from gencorr_cli.analysis.selection import require_features
from gencorr_cli.analysis.session import Session
from gencorr_cli.analysis.stage import (
    START_SECONDS,
    Stage,
    best_row,
    stage_result,
    unfinished_stage,
)
from gencorr_cli.analysis.variant_job import (
    EFFECTS,
    MEAN,
    PRESENT,
    R2,
    RIVALS,
    SIGNAL,
    STATUS,
    VariantJob,
)
from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.output import columns
from gencorr_cli.output.summary import Summary
from gencorr_cli.stats.iteration import model_size

INFLATED = 1.1
# What --dry-run allows for making and writing one cell of the table.
CELL_SECONDS = 1e-7


def _ranking(rows: Rows) -> Ints:
    """Best first, ties in input order, dropped variants left out."""
    order = np.argsort(-rows.score)[: np.count_nonzero(~np.isnan(rows.score))]
    # Mending the ties afterwards is several times faster than a stable sort.
    same = np.diff(rows.score[order]) == 0
    tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
    order[tied] = order[tied][np.lexsort((order[tied], -rows.score[order[tied]]))]
    return order


def _details(job: VariantJob, rows: Rows, which: Ints, session: Session) -> Floats:
    """Columns x rows."""
    if not job.details:
        wanted = np.sort(which)
        again = replace(job, indices=rows.members[wanted, 0], details=True)
        rows, which = scanning.scan_here(session, again, "Details"), np.searchsorted(wanted, which)
    details = np.empty((rows.values.shape[1], len(which)))

    def gather(places: Ints) -> None:
        details[:, places[0] : places[-1] + 1] = rows.values.take(which[places], axis=0).T

    session.map(gather, chunked(np.arange(len(which)), 4096))
    return details


def _table(
    job: VariantJob, rows: Rows, which: Ints, extra: Summary, cohort: Cohort, session: Session
) -> pl.DataFrame:
    named = session.threads.pool.submit(
        lambda: cohort.variants.drop("GIVEN")[rows.members[which, 0]]
    )
    details = _details(job, rows, which, session)
    freedom = job.design.degrees_of_freedom
    pieces = np.array_split(details[R2], len(which) // 32768 + 1)
    p, log10p = np.hstack(
        session.map(lambda r2: np.array(session.kernel.joint_p(r2, *freedom)), pieces)
    )
    values = named.result().to_dict() | extra
    values |= {
        "RANK": np.arange(1, len(which) + 1),
        "A1_FREQ": details[MEAN] / (2 if job.reader.coding.genotypes else np.nan),
        "N": details[PRESENT].astype(np.int64),
        "SIGNAL": details[SIGNAL],
        "P": p,
        "LOG10P": log10p,
    }
    values |= {
        f"R_{name}": x for name, x in zip(cohort.trait_names, details[EFFECTS:], strict=True)
    }
    return columns.assemble(columns.screen_columns(cohort.trait_names), values)


def _scan(session: Session, name: str, title: str, job: VariantJob) -> Rows:
    with scanning.progress(session, title, job) as advance:
        return scanning.scan(session, name, job, Keep(), advance).in_input_order()


def _iterate(
    job: VariantJob, rows: Rows, ranking: Ints, cutoffs: Cutoffs, cohort: Cohort, session: Session
) -> tuple[pl.DataFrame, Ints, Summary]:
    d = min(session.settings.top or model_size(job.design.samples, len(ranking)), len(ranking))
    p1, curve = choose_first_stage(rows.members[ranking[:d], 0], cohort, session)
    first = rows.members[ranking[:p1], 0]
    design = job.design.conditioned_on(job.reader.standardized(first).T)
    later = replace(job, indices=np.sort(rows.members[ranking[p1:], 0]), design=design)
    session.reserve_memory(*later.memory(), "The second pass", ", or lower d with --top")
    residuals = _scan(session, "second-pass", "Second pass", later)
    added = _ranking(residuals)[: d - p1]
    tables = []
    for stage, (its_job, found, which) in enumerate(
        [(job, rows, ranking[:p1]), (later, residuals, added)], 1
    ):
        extra = {"SCORE": cutoffs.to_score(found.score[which]), "STAGE": np.full(len(which), stage)}
        tables.append(_table(its_job, found, which, extra, cohort, session))
    table = pl.concat(tables).with_columns(RANK=pl.int_range(1, pl.len() + 1))
    findings = {"d": d, "p1": p1, "splits": session.settings.splits, "error_curve": curve}
    findings["explained_by_first_stage"] = np.count_nonzero(np.isnan(residuals.score))
    return table, np.append(first, residuals.members[added, 0]), {"iteration": findings}


def _warn(findings: Summary, rows: Rows, session: Session) -> None:
    if (findings["inflation_factor"] or 0) > INFLATED and len(rows) >= 100:
        advice = "Components do not model kinship." if session.settings.pcs else "See --pcs."
        session.notify(
            f"The genomic inflation factor is {findings['inflation_factor']:.2f}. Population "
            f"structure or relatedness may be the cause, or many true effects. {advice}"
        )
    if session.settings.method == "sirs" and not np.nanmax(rows.score):
        session.notify(
            "No sample is below another in every trait, so every SIRS score is 0 and the order "
            "means nothing. Use fewer traits or another --method."
        )


def _plan_memory(job: VariantJob, session: Session) -> None:
    fixed, per_thread = job.memory()
    written = len(job.indices) if job.details else min(session.settings.top or 0, len(job.indices))
    fixed += len(job.indices) * (16 * job.value_count + 100)
    fixed += written * (220 + 10 * job.design.traits.shape[1])
    if job.method in RIVALS:
        what = f"--method {job.method}, which compares all pairs of {job.design.samples:,} samples,"
        session.reserve_memory(fixed, per_thread, what, ", or use --method gencorr or joint")
    else:
        session.reserve_memory(
            fixed, per_thread, "This screen", ", or fewer rows with --top" * job.details
        )


def screen_stage(cohort: Cohort, session: Session, iterate: bool) -> Stage:
    settings = session.settings
    every_row = not (settings.top or settings.cutoff or settings.clump or iterate)
    job = VariantJob(
        cohort.reader,
        cohort.candidates.indices,
        cohort.design,
        settings.method,
        settings.norm_value,
        cohort.filter,
        details=every_row,
        # Standardizing keeps the order, except that it can round extreme values into ties.
        rival_traits=cohort.analysed.traits
        if settings.method == "sirs" and not cohort.covariate_names
        else None,
    )
    cutoffs = Cutoffs(session, job, "screen")
    _plan_memory(job, session)
    if settings.dry_run:
        passes = 1 + iterate + cutoffs.null_scans
        writing = every_row * len(job.indices) * (12 + len(cohort.trait_names)) * CELL_SECONDS
        seconds = passes * scanning.probe_seconds(session, job) + writing
        estimate = scanning.estimate(session, seconds, session.timings["read"] + START_SECONDS)
        return unfinished_stage({"features": cohort.candidates.counts(), "estimate": estimate})
    scanning.begin_scans(session)
    scanning.require_finished(session, {"screen": job, **cutoffs.scans(len(job.indices))})
    rows = _scan(session, "screen", "Screening", job)
    cutoffs.find_threshold(len(job.indices))
    if settings.shard:
        return unfinished_stage(scanning.shard_findings(session))

    counts = cohort.candidates.counts(count_dropped(rows.values[:, STATUS].astype(np.int64)))
    require_features(counts, 1, cohort.source.label)
    usable = ~np.isnan(rows.score)
    genome = session.threads.pool.submit(
        genome_findings,
        cohort.variants,
        rows.members[usable, 0],
        rows.values[usable, R2],
        job.design.degrees_of_freedom,
        session.kernel,
    )
    ranking = _ranking(rows)
    if iterate:
        table, members, findings = _iterate(job, rows, ranking, cutoffs, cohort, session)
    else:
        kept = cutoffs.count_kept(rows[ranking]) if settings.cutoff else len(ranking)
        findings, which, extra = cutoffs.findings(kept), ranking[:kept], {}
        if settings.clump:
            clumps = clump(rows.members[which], settings.top, cohort, session)
            extra, which = (
                clumps.columns(rows.members[which], cohort.variants["ID"]),
                which[clumps.leads],
            )
        which = which[: settings.top]
        members = rows.members[which, 0]
        table = _table(
            job, rows, which, extra | cutoffs.columns(rows.score[which]), cohort, session
        )
    findings = {"features": counts} | findings | best_row(table) | genome.result()
    _warn(findings, rows, session)
    return Stage(table, members[:, None], findings, {"permutations": cutoffs.permutations or None})


def screen(session: Session) -> Result:
    cohort = load_cohort(session)
    return stage_result(screen_stage(cohort, session, session.settings.iterate), cohort, session)
