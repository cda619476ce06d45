"""A sweep is these moves, in this order. docs/sampler.md derives each."""

from pymc_bsmmr.kinds.ramp.moves.amplitudes import Amplitudes
from pymc_bsmmr.kinds.ramp.moves.base import Move
from pymc_bsmmr.kinds.ramp.moves.nodes import WholeNodes
from pymc_bsmmr.kinds.ramp.moves.pools import Pools
from pymc_bsmmr.kinds.ramp.moves.slides import Slides
from pymc_bsmmr.kinds.ramp.moves.warps import Shifts, Turns

MOVES: tuple[type[Move], ...] = (WholeNodes, Pools, Slides, Amplitudes, Shifts, Turns)
KINDS = tuple(kind for move in MOVES for kind in move.kinds)
