"""Batches of slides of the ramps in a block of terms, which take the level along."""

import math

import numpy as np
from scipy import sparse

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.factor import Factoriser
from pymc_bsmmr.kinds.ramp.kernel import lines, slides
from pymc_bsmmr.kinds.ramp.kernel.shapes import N_PARTS
from pymc_bsmmr.kinds.ramp.pace import Pace
from pymc_bsmmr.kinds.ramp.ramp_moves import judge_ramps, slots
from pymc_bsmmr.kinds.ramp.scales import unit_knots

STEPS = (0.5, 20.0)  # see `slides.Plan`
_LINE = 16  # float32 numbers in a line of the cache
_NO_PATTERN = Factoriser(sparse.eye_array(1, format="csr")).pattern


def _aligned(n_columns: int, n_rows: int) -> np.ndarray:
    stride = -(-n_rows // _LINE) * _LINE
    room = np.empty(n_columns * stride + _LINE, np.float32)
    skip = -room.ctypes.data // 4 % _LINE
    return room[skip : skip + n_columns * stride].reshape(n_columns, stride)


class SlideMoves:
    def __init__(self, chain: Chain) -> None:
        self._chain, self.pace = chain, Pace()
        self.tally = np.zeros((2, len(slides.MOVES)), np.int64)  # proposed, accepted
        self._knots = unit_knots(chain.rows.knots)
        self._values = _aligned(0, len(chain.rows))

    def _rows(self, terms: np.ndarray) -> slides.Rows:
        chain, level, score = self._chain, self._chain.prior.level, self._chain.score()
        design, amplitude = chain.rows.design, np.exp(chain.log_amplitude[terms])
        root = chain.root.astype(np.float32)
        weighted = np.repeat(amplitude.astype(np.float32), np.diff(design.start), axis=1) * root
        pattern, factor, white = _NO_PATTERN, np.zeros(0), np.zeros(0)
        if level is not None:
            pattern, factor = level.factoriser.pattern, chain.factor()
            pull = chain.by_node(score) - chain.level_pull(chain.nodes)
            white = level.factoriser.whiten(factor, pull)
        return slides.Rows(
            design=design,
            knots=self._knots,
            root=root,
            slot=slots(chain, terms),
            amplitude=weighted,
            precision=np.sqrt(np.square(weighted).sum(axis=1, dtype=float)),
            residual=(score / chain.root).astype(np.float32),
            pattern=pattern,
            factor=factor,
            white_residual=white,
        )

    def run(self, terms: np.ndarray, n_moves: int) -> None:
        chain, rows, spare = self._chain, self._rows(terms), np.zeros((slides.SPARE_ROWS, N_PARTS))
        pool = np.concatenate([*(chain.ramps[term] for term in terms), spare])
        n, white = len(pool), rows.white_residual.copy()
        if len(self._values) < n:
            self._values = _aligned(n, len(chain.rows))
        columns = slides.Columns(self._values, np.empty((n, len(white))))
        batch = lines.Batch(pool, np.arange(n), np.zeros((n, n)), np.zeros(n), np.zeros(n))
        room = chain.prior.capacity - sum(map(len, chain.ramps))
        plan = slides.Plan(math.ceil(self.pace.share * n_moves), *STEPS, room)
        gain = slides.run_slides(
            chain.stream, chain.prior.law, plan, rows, columns, batch, self.tally
        )
        shift, eta = rows.white_residual - white, chain.eta.copy()
        whole = math.isfinite(gain)
        self.pace.record(whole and judge_ramps(chain, terms, pool, shift, eta, 0.0, gain))
