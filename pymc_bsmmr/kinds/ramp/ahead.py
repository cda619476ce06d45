"""On a new install, a second process compiles the later moves while this one does the rest."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_bsmmr.compiled.ahead import compile_ahead
from pymc_bsmmr.compiled.terms import no_terms
from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.kernel.slides import run_slides
from pymc_bsmmr.kinds.ramp.moves.amplitudes import Amplitudes
from pymc_bsmmr.kinds.ramp.moves.slides import Slides
from pymc_bsmmr.kinds.ramp.nodes import Nodes
from pymc_bsmmr.kinds.ramp.schedule import Schedule
from pymc_bsmmr.kinds.ramp.settings import Settings
from pymc_bsmmr.kinds.ramp.warmup import WarmUp

if TYPE_CHECKING:
    from pymc_bsmmr.kinds.ramp.prior import RampPrior

COMPILED_AHEAD = (Slides, Amplitudes)


class _NoLikelihood:
    terms = no_terms(external=True)

    def logliks(self, eta: np.ndarray) -> np.ndarray:
        return np.zeros(len(eta))

    def expand(self, anchor: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(anchor)), np.ones(len(anchor))


def with_every_move(settings: Settings) -> Settings:
    return replace(settings, work=settings.work._replace(slides=1), holds_shift_sigma=False)


def _run_moves(prior: "RampPrior", variables: dict[str, np.ndarray]) -> None:
    rows, rng, schedule = prior.rows, np.random.default_rng(0), Schedule(prior.rows)
    chain: Any = Chain(prior, rows, Nodes(prior.groups, rows), rng)
    chain.load(variables)
    chain.likelihood = _NoLikelihood()
    chain.set_predictor(chain.lam())
    chain.set_quadratic(chain.eta, *chain.likelihood.expand(chain.eta, chain.ones))
    settings = with_every_move(WarmUp(chain, schedule, 0, 1.0).first(chain, 0 * chain.ones))
    for move in COMPILED_AHEAD:
        move(chain, None).run(chain, settings, schedule.blocks(rng))  # type: ignore[arg-type]


def start_compiling(prior: "RampPrior", variables: dict[str, np.ndarray]) -> None:
    """`variables` is any state of the field."""
    if prior.layout.curves:
        compile_ahead(run_slides, partial(_run_moves, prior, variables))
