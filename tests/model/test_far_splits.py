"""The move of the splits that lie far out."""

import numpy as np
from model.curve_cases import Case, table
from scipy import stats

from pymc_bsmmr.model.far_splits import FAR, FarSplits


def test_it_keeps_the_law_of_a_split_in_its_tail():
    """With a rise of 0 the data say nothing, so that law is the prior."""
    case, rng = Case("rising a", table(12), W=None).regression(), np.random.default_rng(0)
    posterior, variables = case.posterior(), case.layout.variables
    (move,), at = FarSplits.of(posterior), variables["term_splits"].span.start
    vector = np.zeros(posterior.size)
    vector[variables["term_rise"].span] = -40
    prior = stats.t(4, scale=case.layout.width[at])

    def moved(start):
        vector[at] = start
        for _ in range(20):
            move.move(vector, rng)
        return vector[at]

    starts = prior.isf(rng.uniform(0, prior.sf(FAR), 1000))
    ends = np.array([moved(start) for start in starts])
    assert np.mean(ends != starts) > 0.9
    assert stats.kstest(prior.sf(ends) / prior.sf(FAR), "uniform").pvalue > 1e-4
    assert np.median([moved(-30.0) for _ in range(20)]) > -10
