"""A fit follows from what is asked for, whatever was asked before."""

import pickle

import mixed_reference
import numpy as np
import pytest

from gencorr_cli.cohort.cohort import NamedColumns
from gencorr_cli.hypotheses import product_of
from gencorr_cli.nulls.tester import joint_log10p
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.preparing import prepare_study
from gencorr_cli.pipeline.services import open_services

# The order of the rows, the variant that is conditioned on, and whether the traits are as given.
QUESTIONS = [(1, None, False), (1, 9, False), (2, None, False), (2, 9, False), (2, 8, False)]
QUESTIONS.append((2, 9, True))


def answers(settings, x, questions):
    found = {}
    with open_services("interact", settings) as services:
        fitting = prepare_study(settings, services).fitting
        for question in questions:
            order, given, as_given = question
            conditions = NamedColumns([f"V{given + 1}"], x[:, [given]]) if given else None
            fitted = fitting.fit(product_of(order), conditions, as_given)
            tester = pickle.loads(pickle.dumps(fitted.tester))
            rows = np.arange(3 * order).reshape(3, order)
            found[question] = fitted.findings, tester.picked(rows, joint_log10p, None).tolist()
            fitting.release()
    return found


@pytest.mark.parametrize("solver", ["exact", "iterative"])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_order_of_the_questions_changes_no_answer(solver, gaps):
    rng = np.random.default_rng(0)
    x = mixed_reference.siblings(rng, 16, 5, 220)
    y = np.exp(mixed_reference.polygenic(rng, mixed_reference.kinship_of(x), 2, 0.6) / 2)
    y[: 8 * gaps, 0] = np.nan
    options = {"kinship": "auto", "kinship_solver": solver, "missing_traits": "keep"}
    settings = Settings.create(genotypes=[x], pheno=y, joint_normalize=True, **options)
    forward = answers(settings, x, QUESTIONS)
    assert answers(settings, x, QUESTIONS[::-1]) == forward
    assert len({tuple(log10p) for _, log10p in forward.values()}) == len(QUESTIONS)
