"""Batches of slides of the ramps in a block, which take the nodes along."""

import math

import numpy as np

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.companions import Companions
from pymc_bsmmr.kinds.ramp.design import slots
from pymc_bsmmr.kinds.ramp.kernel import gram, lines, slides
from pymc_bsmmr.kinds.ramp.kernel.shapes import HEIGHT, N_PARTS
from pymc_bsmmr.kinds.ramp.moves.base import Move
from pymc_bsmmr.kinds.ramp.moves.pools import NewRamps
from pymc_bsmmr.kinds.ramp.settings import Settings

STEPS = (0.5, 20.0)  # see `slides.Plan`


class Slides(Move):
    kinds = ("slides",)

    def __init__(self, chain: Chain, companions: Companions) -> None:
        super().__init__(chain, companions)
        knots = [
            own if sign > 0 else 1 - own[:, ::-1]
            for own, placed in zip(chain.rows.unit_knots, chain.layout.scaled, strict=True)
            for sign in placed.term.signs
        ]
        self._knots, self._values = np.array(knots), gram.aligned(0, len(chain.rows))

    def run(self, chain: Chain, settings: Settings, blocks: list[np.ndarray]) -> None:
        n_moves = math.ceil(settings.pace_of("slides") * settings.work.slides)
        for curves in blocks if n_moves else ():
            self._run_block(chain, curves, n_moves)

    def _rows(self, chain: Chain, curves: np.ndarray) -> slides.Rows:
        score, root, factoriser = (
            chain.score(),
            chain.root.astype(np.float32),
            chain.gaussian.factoriser,
        )
        amplitude = np.exp(chain.log_amplitude[curves]).astype(np.float32)
        weighted = np.repeat(amplitude, np.diff(chain.rows.start), axis=1) * root
        to_mean = chain.gaussian.sums(score) - chain.pull(chain.nodes)
        return slides.Rows(
            design=chain.design,
            pilot=chain.rows.pilot,
            knots=self._knots,
            root=root,
            slot=slots(chain.design, curves),
            amplitude=weighted,
            precision=np.sqrt(np.square(weighted).sum(axis=1, dtype=float)),
            residual=(score / chain.root).astype(np.float32),
            pattern=factoriser.pattern,
            factor=chain.factor(),
            white_residual=factoriser.whiten(chain.factor(), to_mean),
        )

    def _run_block(self, chain: Chain, curves: np.ndarray, n_moves: int) -> None:
        rows = self._rows(chain, curves)
        pool = np.concatenate([chain.ramps_of(curves), np.zeros((slides.SPARE_ROWS, N_PARTS))])
        n, white = len(pool), rows.white_residual.copy()
        if len(self._values) < n:
            self._values = gram.aligned(n, len(chain.rows))
        columns = slides.Columns(self._values, np.empty((n, len(white))), pool[:, HEIGHT].copy())
        batch = lines.Batch(pool, np.arange(n), np.zeros((n, n)), np.zeros(n), np.zeros(n))
        plan = slides.Plan(n_moves, *STEPS, chain.prior.capacity - sum(map(len, chain.ramps)))
        gain = slides.run_slides(chain.stream, chain.prior.law, plan, rows, columns, batch)
        NewRamps.of(chain, curves, pool, rows.white_residual - white).judge(
            chain, "slides", 0.0, gain
        )
