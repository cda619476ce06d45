"""Every prior draw keeps its direction, or has at most one turn, in every region."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_bsmmr as bs
from pymc_bsmmr.compiled.program import Program
from pymc_bsmmr.model.laws import Prior, parents_first
from pymc_bsmmr.model.layout import Layout
from pymc_bsmmr.model.leroux import Leroux
from pymc_bsmmr.model.predictor import Predictor
from pymc_bsmmr.terms.base import Law, Scales
from pymc_bsmmr.terms.kinds import covariate_terms

GRAPHS = {
    "none": None,
    "path": np.eye(4, k=1),
    "islands": np.zeros((3, 3)),
    "components and an island": np.diag([1.0, 0, 3, 1, 0], k=1),
}
LEROUX = {
    name: None if W is None else Leroux(bs.RegionGraph.from_adjacency(W + W.T))
    for name, W in GRAPHS.items()
}
COVARIATES = [
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.lognormal(0, 4, n),
    lambda rng, n: 1e9 + rng.integers(100, size=n),
    lambda rng, n: rng.normal(size=n) * (rng.random(n) < 0.5),
    lambda rng, n: np.resize([0.0, 1, 5], n),
    lambda rng, n: np.resize([0.0, 1], n),
]
SETTINGS = {
    "graph": st.sampled_from(list(GRAPHS)),
    "kinds": st.tuples(*[st.sampled_from(COVARIATES)] * 2),
    "n": st.sampled_from([2, 9, 66, 300]),
    "vary": st.tuples(*[st.sampled_from(["shape", "strength", "none"])] * 2),
    "seed": st.integers(0, 10**6),
}


def prior_vector(layout, leroux, shares, rng):
    vector, drawn = np.zeros(layout.size), {}
    for suffix, variable in parents_first(layout).items():
        block, prior = variable.block, Prior(variable, layout, leroux)
        drawn[suffix] = value = prior.draw(rng, *(drawn[own] for own in prior.parents))
        if block.law == Law.MAP:
            value = value - (value @ shares)[..., None]
        if block.link is not None:
            value = np.log(value if block.link == "log" else value / (1 - value))
        vector[variable.span] = np.ravel(value)
    return vector * np.exp(vector[layout.scale])


def rises(ways, pairs, graph, kinds, n, vary, seed):
    """For each covariate with a way: the signs of (line, step) along it, far beyond the data."""
    rng, leroux = np.random.default_rng(seed), LEROUX[graph]
    K, vary = (1, ["none"] * 2) if leroux is None else (leroux.size, vary)
    X = np.column_stack([kind(rng, n) for kind in kinds]).astype(float)
    shares = np.bincount(rng.integers(max(K - 1, 1), size=n), minlength=K) / n  # the last is empty
    terms = [term.fitted_to(X) for term in covariate_terms("ab", ways, vary, pairs)]
    layout = Layout(terms, Scales(0, 1, 1, 0.1, K))
    vectors = [prior_vector(layout, leroux, shares, rng) for _ in range(3)]
    reach = np.ptp(X, axis=0) + 1
    fine = np.r_[X.min(0) - np.outer([2, 0.1], reach), np.quantile(X, np.linspace(0, 1, 300), 0)]
    fine = np.r_[fine, X.max(0) + np.outer([0.1, 2], reach)]
    for axis in (axis for axis, way in enumerate(ways) if way):
        region, across, along = np.meshgrid(
            range(K), fine[[0, 40, 151, 260, -1], 1 - axis], fine[:, axis], indexing="ij"
        )
        rows = np.column_stack([along.ravel(), across.ravel()][:: 1 - 2 * axis])
        predictor, lines = Predictor(layout, rows, region.ravel()), []
        for predictor.vector[:] in vectors:
            Program(predictor.forward)()
            for own in predictor.bound:
                if own.unseen:
                    own.unseen()
            lines.append(predictor.eta.reshape(-1, len(fine)).copy())
        steps = np.diff(lines := np.concatenate(lines))
        assert np.isfinite(steps).all()
        rounding = 1e-11 * abs(lines).max(1, keepdims=True)
        assert (abs(steps) > rounding).any()
        yield ways[axis], np.sign(steps) * (abs(steps) > rounding)


@settings(max_examples=60)
@given(
    st.sampled_from([1, -1]),
    st.sampled_from([1, -1, 0]),
    st.booleans(),
    st.booleans(),
    st.fixed_dictionaries(SETTINGS),
)
def test_curves_and_pairs_are_monotone(first, second, swapped, paired, setting):
    ways = (second, first) if swapped else (first, second)
    for way, signs in rises(ways, [(0, 1)] * paired, **setting):
        assert (way * signs >= 0).all()


@settings(max_examples=40)
@given(st.fixed_dictionaries(SETTINGS))
def test_valleys_and_peaks_never_turn_back(setting):
    for way, signs in rises(("valley", "peak"), [], **setting):
        signs = signs if way == "valley" else -signs
        has_risen = np.maximum.accumulate(signs, axis=1) > 0
        assert (signs[has_risen] >= 0).all()
