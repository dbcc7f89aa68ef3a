"""A block of several tested columns, under every null model, against literal formulas.

The columns are those of dominance: a variant's count and its heterozygotes, or for a pair their
four products.
"""

from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import mixed_reference as mixed
import numpy as np
import per_trait_reference as literal
import pytest
from helpers import in_input_order, in_process, members_of, read_tsv, write_bed, write_table
from scipy import linalg, optimize, special, stats

from gencorr_cli import InputError, interact, screen
from gencorr_cli.cohort.cohort import NamedColumns
from gencorr_cli.execution.threads import Threads
from gencorr_cli.hypotheses import Block, Count, Factor, Hypothesis, Measured, product_of
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.mixed_fitting import JointFitter
from gencorr_cli.nulls.null_model import Detail
from gencorr_cli.nulls.per_trait import binary as binary_trait
from gencorr_cli.nulls.per_trait.kinship_fitting import PerTraitFitter
from gencorr_cli.nulls.per_trait.unrelated_fitting import fit_per_trait
from gencorr_cli.nulls.score_test import score_test
from gencorr_cli.pipeline import run_plan


def study():
    rng = np.random.default_rng(23)
    x = mixed.siblings(rng, 30, 6, 240)
    age = rng.normal(size=(len(x), 1))
    y = mixed.polygenic(rng, mixed.kinship_of(x), 3, 0.5) @ [[3, 0.1, 1], [1, 0.2, 0], [0, 0, 1]]
    y += age + (x[:, [4]] == 1) * [3, 0.2, 0]
    with_gaps = np.where(rng.random(y.shape) < 0.12, np.nan, y)
    with_gaps[np.isnan(with_gaps).all(axis=1)] = y[0]
    with_cases = with_gaps.copy()
    with_cases[:, 2] = np.where(np.isnan(with_gaps[:, 2]), np.nan, y[:, 2] > 0.3)
    return x, age, y, with_gaps, with_cases


X, AGE, Y, WITH_GAPS, WITH_CASES = study()
N, K = len(X), mixed.kinship_of(X)
FIXED = np.column_stack([np.ones(N), AGE])
FIRST = [f"V{j + 1}" for j in range(8)]
ROWS = [(4,), (0, 1)]


def columns_of(row):
    """Samples x the adjusted columns, and samples x the tested ones."""
    own = [np.column_stack([X[:, j], X[:, j] == 1]) for j in row]
    if len(row) == 1:
        return own[0][:, :0], own[0]
    return np.hstack(own), np.column_stack([a * b for a, b in product(own[0].T, own[1].T)])


def found_by(model, adjusted, tested, detail=Detail.NONE):
    return score_test(model, Block(np.hstack([adjusted, tested]).T[None], tested.shape[1]), detail)


def left_by(columns, values):
    return values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]


def squares_left(columns, y):
    left = left_by(columns, y)
    return left.T @ left


def wilks_p(y, null, tested):
    """By Rao's F, as R's summary.manova has it."""
    full = np.hstack([null, tested])
    rank = np.linalg.matrix_rank(full) - np.linalg.matrix_rank(null)
    wilks = np.linalg.det(squares_left(full, y)) / np.linalg.det(squares_left(null, y))
    traits, left = y.shape[1], len(y) - np.linalg.matrix_rank(full)
    squares = traits**2 + rank**2 - 5
    root = np.sqrt(((traits * rank) ** 2 - 4) / squares) if squares > 0 else 1
    degrees = traits * rank, (left - (traits - rank + 1) / 2) * root - (traits * rank - 2) / 2
    return stats.f.sf((wilks ** (-1 / root) - 1) * degrees[1] / degrees[0], *degrees)


def least_squares(y, null, tested):
    """The tested columns' slopes and errors, and the P of anova."""
    full, width = np.hstack([null, tested]), tested.shape[1]
    left = len(y) - full.shape[1]
    variance = squares_left(full, y) / left
    f = (squares_left(null, y) - squares_left(full, y)) / width / variance
    errors = np.sqrt(variance * np.diag(np.linalg.inv(full.T @ full)))
    slopes = np.linalg.lstsq(full, y, rcond=None)[0]
    return slopes[-width:], errors[-width:], stats.f.sf(f, width, left)


def mixed_test(y, covariance, null, tested):
    """The P, and traits x tested columns: the effects, and their covariance."""
    precision = mixed.projection(covariance, np.kron(np.eye(y.shape[1]), null))
    columns = np.kron(np.eye(y.shape[1]), tested)
    scores = columns.T @ precision @ y.T.ravel()
    variance = np.linalg.inv(columns.T @ precision @ columns)
    effects = (variance @ scores).reshape(y.shape[1], -1)
    return stats.chi2.sf(scores @ variance @ scores, len(scores)), effects, variance


def per_trait_model(y):
    binary = np.array([len(set(trait[~np.isnan(trait)])) == 2 for trait in y.T])
    names = list("ABC")[: y.shape[1]]
    return fit_per_trait(NamedColumns(names, y), binary, NamedColumns(["age"], AGE), print)


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize("traits", [1, 2, 3])
def test_the_linear_model_gives_manova_and_least_squares(row, traits):
    adjusted, tested = columns_of(row)
    y, null = Y[:, :traits], np.hstack([FIXED, adjusted])
    found = found_by(LinearModel.fit(y, AGE), adjusted, tested)
    assert found.p[0] == pytest.approx(wilks_p(y, null, tested), rel=1e-8)
    assert found.degrees[0] == traits * tested.shape[1] and found.strength == found.log10p
    for trait in range(traits):
        slopes, errors, p = least_squares(y[:, trait], null, tested)
        np.testing.assert_allclose(found.estimates.effects[0, trait], slopes, rtol=1e-8)
        np.testing.assert_allclose(found.estimates.errors[0, trait], errors, rtol=1e-8)
        assert 10 ** -found.estimates.log10p()[0, trait] == pytest.approx(p, rel=1e-8)


@pytest.mark.parametrize("row", ROWS)
def test_the_robust_p_has_sandwich_errors(row):
    adjusted, tested = columns_of(row)
    null = np.hstack([FIXED, adjusted])
    noise, left = left_by(null, Y), left_by(null, tested)
    terms = (noise[:, :, None] * left[:, None, :]).reshape(N, -1)
    scores = terms.sum(axis=0)
    expected = stats.chi2.sf(scores @ np.linalg.solve(terms.T @ terms, scores), len(scores))
    found = found_by(LinearModel.fit(Y, AGE), adjusted, tested, Detail.DIAGNOSIS)
    assert found.robust_p[0] == pytest.approx(expected, rel=1e-7)


@pytest.fixture(scope="module")
def mixed_model(tmp_path_factory):
    """With the covariance of all its traits and samples."""
    fitter = JointFitter(Y, LinearModel.fit(Y, AGE).residuals, Threads(1))
    path = tmp_path_factory.mktemp("fit") / "fit"
    fitter.save(K.copy(), {1: 1.0}, path)
    found = fitter.heritabilities(path, print)
    return fitter.model(path), mixed.covariance(K, found.genetic, found.residual)


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize("given", [[], [20, 21]])
def test_the_mixed_model_gives_the_score_test(row, given, mixed_model):
    model, covariance = mixed_model
    adjusted, tested = columns_of(row)
    null, width = np.hstack([FIXED, X[:, given], adjusted]), tested.shape[1]
    p, effects, variance = mixed_test(Y, covariance, null, tested)
    model = model.conditioned_on(X[:, given]) if given else model
    found = found_by(model, adjusted, tested, Detail.DIAGNOSIS)
    assert found.p[0] == pytest.approx(p, rel=1e-4)
    assert found.sample_shares.sum() == pytest.approx(stats.chi2.isf(p, 3 * width), rel=1e-4)
    np.testing.assert_allclose(found.estimates.effects[0], effects, rtol=1e-4, atol=1e-6)
    errors = np.sqrt(np.diag(variance)).reshape(3, width)
    np.testing.assert_allclose(found.estimates.errors[0], errors, rtol=1e-4)
    for trait, own in enumerate(np.arange(3 * width).reshape(3, width)):
        wald = effects[trait] @ np.linalg.solve(variance[np.ix_(own, own)], effects[trait])
        own_p = 10 ** -found.estimates.log10p()[0, trait]
        assert own_p == pytest.approx(stats.chi2.sf(wald, width), rel=1e-4)


def unrelated_scores(y, null, tested):
    """Of one trait: the scores, and their weights on each sample's standardized noise."""
    has, weights = ~np.isnan(y), np.zeros(tested.T.shape)
    if len(set(y[has])) == 2:
        chances = special.expit(FIXED[has] @ literal.logistic_fit(y[has], FIXED[has]))
        variances = chances * (1 - chances)
        left = np.array([literal.left_by(null[has], x[has], variances) for x in tested.T])
        weights[:, has] = left * np.sqrt(variances)
        return left @ (y[has] - chances), weights
    weights[:, has] = left_by(null[has], tested[has]).T
    noise = np.sqrt(squares_left(FIXED[has], y[has]) / (has.sum() - FIXED.shape[1]))
    return weights[:, has] @ y[has] / noise, weights


@pytest.fixture
def scores_alone(monkeypatch):
    """The likelihood ratio that caps a large score has its reference in test_dominance.py."""
    monkeypatch.setattr(binary_trait, "LIKELIHOOD_BEYOND", np.inf)


@pytest.mark.usefixtures("scores_alone")
@pytest.mark.parametrize("row", ROWS)
def test_gaps_and_cases_in_unrelated_samples(row):
    adjusted, tested = columns_of(row)
    null, width = np.hstack([FIXED, adjusted]), tested.shape[1]
    model = per_trait_model(WITH_CASES)
    found = found_by(model, adjusted, tested)
    each = [unrelated_scores(y, null, tested) for y in WITH_CASES.T]
    scores, weights = (np.concatenate(part) for part in zip(*each, strict=True))
    covariance = np.kron(model.covariances.own, np.ones((width, width))) * (weights @ weights.T)
    statistic = scores @ np.linalg.solve(covariance, scores)
    assert stats.chi2.isf(found.p[0], 3 * width) == pytest.approx(statistic, rel=2e-3)

    has = ~np.isnan(WITH_CASES[:, 0])
    slopes, errors, p = least_squares(WITH_CASES[has, 0], null[has], tested[has])
    np.testing.assert_allclose(found.estimates.effects[0, 0], slopes, rtol=1e-8)
    np.testing.assert_allclose(found.estimates.errors[0, 0], errors, rtol=1e-8)
    assert 10 ** -found.estimates.log10p()[0, 0] == pytest.approx(p, rel=1e-8)
    of_cases, their_weights = each[2]
    rao = of_cases @ np.linalg.solve(their_weights @ their_weights.T, of_cases)
    assert found.estimates.statistics[0, 2] ** 2 == pytest.approx(rao, rel=5e-3)


@pytest.mark.parametrize("traits", [1, 3])
def test_numeric_traits_of_their_own_models_get_pillais_test(traits):
    adjusted, tested = columns_of((4,))
    y, full = Y[:, :traits], np.hstack([FIXED, tested])
    total = squares_left(FIXED, y)
    pillai = np.trace((total - squares_left(full, y)) @ np.linalg.inv(total))
    fewer = min(traits, 2)
    degrees = 2 * traits, fewer * (N - full.shape[1] - traits + fewer)
    expected = stats.f.sf(pillai / (fewer - pillai) * degrees[1] / degrees[0], *degrees)
    assert found_by(per_trait_model(y), adjusted, tested).p[0] == pytest.approx(expected, rel=1e-7)


def test_a_strong_effect_on_cases_is_fitted_with_firths_penalty():
    adjusted, tested = columns_of((4,))
    cases = (Y[:, 0] > np.median(Y[:, 0])).astype(float)
    found = found_by(per_trait_model(cases[:, None]), adjusted, tested, Detail.EFFECTS)
    expected = literal.logistic_fit(cases, np.hstack([FIXED, tested]), firth=True)[-2:]
    np.testing.assert_allclose(found.estimates.effects[0, 0], expected, rtol=1e-3, atol=1e-4)


@pytest.fixture(scope="module")
def related_by_trait(tmp_path_factory):
    """With the literal fit of each trait."""
    fitter = PerTraitFitter(per_trait_model(WITH_CASES), list("ABC"), Threads(1))
    path = tmp_path_factory.mktemp("fit") / "fit"
    fitter.save(K.copy(), {1: 1.0}, path)
    fits = literal.linear_mixed, literal.linear_mixed, literal.logistic_mixed
    each = zip(fits, WITH_CASES.T, ~np.isnan(WITH_CASES.T), strict=True)
    return fitter.model(path), [fit(y[has], K[has][:, has], FIXED[has]) for fit, y, has in each]


def refitted_scores(cases, null, on_values, fit, has):
    """A binary trait's chances are fitted to the covariates, beside its genetic values."""
    working, genetic, own = fit
    among = genetic * K[has][:, has]
    residuals = literal.projection(among + np.diag(own), FIXED[has]) @ working
    offset = working - own * residuals

    def cost(slopes):
        return np.sum(np.logaddexp(0, offset + null @ slopes) - cases * (offset + null @ slopes))

    slopes = optimize.minimize(cost, np.zeros(null.shape[1]), jac="3-point").x
    chances = special.expit(offset + null @ slopes)
    variances = chances * (1 - chances)
    left = np.array([literal.left_by(null, row * own, variances) for row in on_values])
    return left @ (cases - chances) + on_values @ among @ residuals, left * np.sqrt(variances)


@pytest.mark.usefixtures("scores_alone")
@pytest.mark.parametrize("row", ROWS)
def test_gaps_and_cases_among_relatives(row, related_by_trait):
    model, fits = related_by_trait
    adjusted, tested = columns_of(row)
    null, width = np.hstack([FIXED, adjusted]), tested.shape[1]
    found = found_by(model, adjusted, tested)
    scores, (on_values, on_noise) = np.zeros((3, width)), np.zeros((2, 3, width, N))
    for trait, (working, genetic, own) in enumerate(fits):
        has = ~np.isnan(WITH_CASES[:, trait])
        precision = literal.projection(genetic * K[has][:, has] + np.diag(own), null[has])
        on_values[trait][:, has] = weights = tested[has].T @ precision
        if trait == 2:
            refitted = refitted_scores(WITH_CASES[has, 2], FIXED[has], weights, fits[2], has)
            scores[trait], on_noise[trait][:, has] = refitted
        else:
            scores[trait], on_noise[trait][:, has] = weights @ working, weights * np.sqrt(own)
            effects = np.linalg.solve(weights @ tested[has], scores[trait])
            np.testing.assert_allclose(found.estimates.effects[0, trait], effects, rtol=5e-3)

    units = np.array([model.traits[0].unit, model.traits[1].unit, 1])
    on_values, on_noise = on_values.reshape(-1, N), on_noise.reshape(-1, N)
    each_column = np.ones((width, width))
    genetic = np.kron(model.covariances.genetic * np.outer(units, units), each_column)
    covariance = genetic * (on_values @ K @ on_values.T)
    covariance += np.kron(model.covariances.own, each_column) * (on_noise @ on_noise.T)
    statistic = scores.ravel() @ np.linalg.solve(covariance, scores.ravel())
    assert stats.chi2.isf(found.p[0], 3 * width) == pytest.approx(statistic, rel=5e-3)


@pytest.fixture(params=["linear", "mixed", "gaps", "cases", "related"])
def any_model(request):
    if request.param in ("mixed", "related"):
        name = "mixed_model" if request.param == "mixed" else "related_by_trait"
        return request.getfixturevalue(name)[0]
    if request.param == "linear":
        return LinearModel.fit(Y, AGE)
    return per_trait_model(WITH_GAPS if request.param == "gaps" else WITH_CASES)


def test_a_column_that_adds_nothing_takes_no_degree_of_freedom(any_model):
    adjusted, tested = columns_of((0, 1))
    repeated = np.column_stack([adjusted[:, 0], tested[:, :2], tested[:, :2].sum(axis=1)])
    found, expected = (found_by(any_model, adjusted, x) for x in (repeated, tested[:, :2]))
    assert found.degrees == expected.degrees == 6
    assert found.p == pytest.approx(expected.p, rel=1e-5)
    assert found.omnibus() == pytest.approx(expected.omnibus(), rel=1e-5)
    assert np.isnan(found.estimates.effects[0, :, [0, 3]]).all()
    nothing = found_by(any_model, adjusted, adjusted[:, :2], Detail.EVERYTHING)
    assert np.isnan([nothing.p, nothing.strength, nothing.robust_p]).all() and not nothing.degrees


def test_the_coding_of_the_tested_columns_does_not_change_the_joint_test(any_model):
    adjusted, tested = columns_of((0, 1))
    recoded = tested @ linalg.hadamard(4) + 3 * adjusted + 1
    found, expected = (found_by(any_model, adjusted, x) for x in (recoded, tested))
    assert found.p == pytest.approx(expected.p, rel=1e-5)
    np.testing.assert_allclose(
        found.estimates.log10p()[:, :3], expected.estimates.log10p()[:, :3], rtol=1e-5
    )


@pytest.mark.parametrize(("columns", "width"), [(1, 1), (3, 1), (2, 2), (8, 4)])
def test_a_row_does_not_depend_on_the_rows_beside_it(columns, width, any_model):
    values = np.array([np.hstack(columns_of((j, j + 1))).T[:columns] for j in range(0, 40, 2)])

    def numbers(rows):
        found = score_test(any_model, Block(rows, width), Detail.EVERYTHING)
        estimates = found.estimates.effects, found.estimates.errors, found.estimates.statistics
        each = found.p, found.robust_p, found.sample_shares, *estimates
        return np.hstack([x.reshape(len(rows), -1) for x in each])

    np.testing.assert_array_equal(numbers(values), np.vstack([numbers(x[None]) for x in values]))


def test_null_draws_give_uniform_p(any_model):
    values = np.array([np.hstack(columns_of((j,))).T for j in range(20, 60)])
    draws = (any_model.null_draw(np.random.default_rng(seed)) for seed in range(25))
    found = [score_test(drawn, Block(values, 2)) for drawn in draws]
    for log10p in ([x.log10p for x in found], [x.estimates.log10p()[:, -1] for x in found]):
        p = 10 ** -np.ravel(log10p)
        assert 0.46 < p.mean() < 0.54 and 0.025 < (p < 0.05).mean() < 0.075


@dataclass(frozen=True)
class Heterozygous(Factor):
    member: int

    def values(self, members):
        return members.copies[:, self.member] == 1


def dominance(order):
    own = [(Count(member), Heterozygous(member)) for member in range(order)]
    adjusted = tuple((factor,) for both in own for factor in both) if order > 1 else ()
    additive = replace(product_of(order), name="P_ADDITIVE")
    return Hypothesis(order, adjusted, tuple(product(*own)), beside=(additive,))


@pytest.fixture
def asking_for_dominance(monkeypatch):
    monkeypatch.setattr(run_plan, "_hypothesis", lambda order, *_: dominance(order))


def test_a_variant_by_a_covariate(monkeypatch):
    by_age = Hypothesis(1, adjusted=((Count(0),),), tested=((Count(0), Measured(AGE[:, 0])),))
    monkeypatch.setattr(run_plan, "_hypothesis", lambda order, *_: by_age)
    table = in_input_order(screen(X, Y, covar=AGE, effects=True, extract=FIRST).table)
    for j, row in enumerate(table.iter_rows(named=True)):
        null, tested = np.hstack([FIXED, X[:, [j]]]), X[:, [j]] * AGE
        assert row["P"] == pytest.approx(wilks_p(Y, null, tested), rel=1e-7)
        assert row["BETA_PHENO1"] == pytest.approx(least_squares(Y[:, 0], null, tested)[0][0])


def test_a_hypothesis_knows_its_degrees_of_freedom():
    assert dominance(2).degrees_of_freedom(traits=3) == 12 and not dominance(2).is_product
    assert product_of(3).degrees_of_freedom(traits=3) == 3 and len(product_of(3).adjusted) == 6


@pytest.mark.usefixtures("asking_for_dominance")
class TestThroughTheCommands:
    def test_a_screen_is_ranked_by_the_block_and_has_the_p_beside_it(self):
        table = screen(X, Y, covar=AGE, method="joint", effects=True, extract=FIRST).table
        assert table["ID"][0] == "V5" and table["P"].is_sorted()
        assert table.columns[-1] == "P_ADDITIVE"
        for row, (j,) in zip(table.iter_rows(named=True), members_of(table), strict=True):
            _, tested = columns_of((j,))
            assert row["P"] == pytest.approx(wilks_p(Y, FIXED, tested), rel=1e-7)
            assert row["P_ADDITIVE"] == pytest.approx(wilks_p(Y, FIXED, tested[:, :1]), rel=1e-7)
            (slope, _), (error, _), p = least_squares(Y[:, 0], FIXED, tested)
            written = row["BETA_PHENO1"], row["SE_PHENO1"], row["P_PHENO1"]
            assert written == pytest.approx((slope, error, p), rel=1e-7)

    def test_a_trait_may_not_take_the_name_of_a_further_column(self):
        with pytest.raises(InputError, match="P_ADDITIVE"):
            screen(X, {"ADDITIVE": Y[:, 0]}, effects=True)

    def test_independent_rows_are_given_all_the_columns_of_those_above(self):
        table = screen(X, Y, covar=AGE, method="joint", independent=True, top=2).table
        first, second = (columns_of(row)[1] for row in members_of(table))
        expected = wilks_p(Y, np.hstack([FIXED, first]), second)
        assert table["P_GIVEN"][1] == pytest.approx(expected, rel=1e-7)

    def test_the_best_pairs_are_those_of_the_block(self):
        table = interact(X, Y, covar=AGE, method="joint", extract=FIRST, top=5, max_r2=1).table
        every = {}
        for pair in zip(*np.triu_indices(8, 1), strict=True):
            adjusted, tested = columns_of(pair)
            every[pair] = wilks_p(Y, np.hstack([FIXED, adjusted]), tested)
        assert members_of(table) == sorted(every, key=every.get)[:5]
        np.testing.assert_allclose(table["P"], sorted(every.values())[:5], rtol=1e-7)

    @pytest.mark.parametrize(("solver", "tolerance"), [("exact", 1e-4), ("iterative", 5e-3)])
    def test_both_solvers_give_the_score_test(self, solver, tolerance):
        result = screen(X, Y, covar=AGE, kinship="auto", kinship_solver=solver, extract=FIRST)
        about = result.summary["kinship"]
        covariance = mixed.covariance(K, about["genetic_covariance"], about["residual_covariance"])
        for name, width in (("P", 2), ("P_ADDITIVE", 1)):
            tested = [columns_of((j,))[1][:, :width] for j in range(8)]
            expected = np.log10([mixed_test(Y, covariance, FIXED, each)[0] for each in tested])
            found = in_input_order(result.table)[name].log10()
            np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)

    def test_the_solvers_agree_with_gaps_and_cases(self):
        options = {"kinship": "auto", "missing_traits": "keep", "binary": "auto", "extract": FIRST}
        exact, iterative = (
            in_input_order(screen(X, WITH_CASES, covar=AGE, kinship_solver=x, **options).table)
            for x in ("exact", "iterative")
        )
        np.testing.assert_allclose(iterative["LOG10P"], exact["LOG10P"], rtol=0.05, atol=0.05)

    def test_shards_give_the_same_bytes(self):
        inputs = write_bed("g", X), "--pheno", write_table("y.csv", Y)
        arguments = "screen", *inputs, "--kinship", "auto", "--method", "omnibus"
        in_process(*arguments, "-o", "whole.tsv")
        for shard in ("1/2", "2/2"):
            in_process(*arguments, "--work-dir", "w", "--shard", shard)
        in_process("merge", "w", "-o", "merged.tsv")
        assert Path("merged.tsv").read_bytes() == Path("whole.tsv").read_bytes()
        assert read_tsv(Path("whole.tsv"))["ID"][0] == "V5"
