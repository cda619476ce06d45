"""Where a chain starts: a penalised fit of the nodes and of a few wide ramps, by Newton's method.

Each step is kept only if the exact posterior rises, so the fit cannot run away, however far `mu`
lies from the data. Every chain draws its own ramps, so chains start apart.
"""

import numpy as np
from scipy import optimize

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.kernel import shapes
from pymc_bsmmr.kinds.ramp.moves.pools import NewRamps, net_products
from pymc_bsmmr.kinds.ramp.products import Multiplier

_RAMPS = 5  # for each curve and direction
_WIDTHS = (0.55, 0.7)  # these give windows that span 0.2 to 0.5 of the data
_MOST_STEPS, _MOST_HALVINGS = 40, 70
_SETTLED = 0.5  # the fit ends when a step gains less than this in log posterior
SECANT = 0.1  # the step by which the likelihood is differenced, in units of `sigma`


def _wide_ramps(chain: Chain) -> np.ndarray:
    layout, found = chain.layout, []
    for curve, (first, second) in enumerate(layout.axes):
        # Two curves that share out one shape seldom merge again, so the second starts empty.
        if curve in layout.hidden[1::2]:
            continue
        for falls in range(0 if second >= 0 else 1 + layout.free[first]):
            ramps = np.zeros((_RAMPS, shapes.N_PARTS))
            ramps[:, [shapes.CURVE, shapes.STYLE]] = curve, shapes.RANK + falls * shapes.FALLS_A
            ramps[:, shapes.PLACE_A] = (np.arange(_RAMPS) + chain.rng.random(_RAMPS)) / _RAMPS
            ramps[:, shapes.WIDTH_A] = chain.rng.uniform(*_WIDTHS, _RAMPS)
            ramps[:, shapes.PLACE_B : shapes.SIZE + 1] = chain.rng.uniform(0.5, 1, (_RAMPS, 3))
            found.append(ramps)
    pool = np.concatenate([np.zeros((0, shapes.N_PARTS)), *found])[: chain.prior.capacity]
    return chain.rows.with_rates(chain.prior.law, pool)


def _newton_step(
    chain: Chain, multiplier: Multiplier, pool: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Toward the quadratic's peak among positive heights: theirs, and the nodes' whitened."""
    n, heights, curves = len(pool), pool[:, shapes.HEIGHT], np.arange(len(chain.ramps))
    products = net_products(chain, multiplier, curves, pool, np.zeros((0, len(chain.rows))))
    step, gram = np.zeros(n), products.gram[: n + 1, :n]
    if n and np.isfinite(gram).all():
        values, vectors = np.linalg.eigh(gram[:n])
        root = np.sqrt(values.clip(1e-6 * values.max()).clip(0) + chain.prior.spec.sigma**-2)
        goal = root * (vectors.T @ heights) + vectors.T @ (gram[n] - pool[:, shapes.RATE]) / root
        step = optimize.lsq_linear(root[:, None] * vectors.T, goal, (0, np.inf), "bvls").x - heights
    return step, products.by_node[:, n] - products.by_node[:, :n] @ step


def _climb(chain: Chain, multiplier: Multiplier, pool: np.ndarray) -> float:
    """Take the best of the Newton step, its half, its quarter and so on. Return the gain."""
    secant = SECANT * chain.prior.spec.sigma * chain.ones
    chain.set_quadratic(chain.eta, *chain.likelihood.expand(chain.eta, secant))
    (step, white), curves = _newton_step(chain, multiplier, pool), np.arange(len(chain.ramps))
    heights, best, found = pool[:, shapes.HEIGHT].copy(), 0.0, None
    for share in 0.5 ** np.arange(_MOST_HALVINGS):
        pool[:, shapes.HEIGHT] = heights + share * step
        new = NewRamps.of(chain, curves, pool, share * white)
        gain = (chain.likelihood.logliks(new.eta) - chain.loglik).sum()
        gain += chain.log_prior_gain(new.lift) - share * step @ pool[:, shapes.RATE]
        if best < gain < np.inf:
            best, found = gain, (share, new)
        elif found is not None or abs(gain) < 1e-3:
            break
    pool[:, shapes.HEIGHT] = heights + (found[0] * step if found else 0)
    if found:
        found[1].keep(chain)
        chain.set_predictor(found[1].eta)
    return best


def fit_start(chain: Chain) -> None:
    """For a chain that has no ramps yet: first the nodes alone, and then with the ramps."""
    multiplier, ramps = Multiplier(chain.design), _wide_ramps(chain)
    for pool in (ramps[:0], ramps):
        for _ in range(_MOST_STEPS):
            if _climb(chain, multiplier, pool) < _SETTLED:
                break
