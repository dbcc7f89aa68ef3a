"""The terms of a tuple's test: its members, their smaller products, and last the whole product."""

from itertools import combinations

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.stats.scores import row_products


def all_terms(members: Floats) -> Floats:
    """Tuples x terms x samples."""
    count, order, samples = members.shape
    subsets = [part for size in range(order) for part in combinations(range(order), size + 1)]
    terms = np.empty((count, len(subsets), samples))
    terms[:, :order] = members
    for place, subset in enumerate(subsets[order:], order):
        shorter = terms[:, subsets.index(subset[:-1])]
        np.multiply(shorter, members[:, subset[-1]], out=terms[:, place])
    return terms


def distinct_terms(terms: Floats) -> tuple[Floats, Ints]:
    """The distinct terms in rows, and tuples x terms of places among them.

    The best tuples share members and have copies, and a product with the kinship is costly.
    """
    count, term_count, samples = terms.shape
    rows = terms.reshape(-1, samples)
    fingerprints = row_products(rows, np.cos(np.square(np.arange(samples, dtype=float)))[:, None])
    _, firsts, places = np.unique(fingerprints[:, 0], return_index=True, return_inverse=True)
    return rows[firsts], places.reshape(count, term_count)
