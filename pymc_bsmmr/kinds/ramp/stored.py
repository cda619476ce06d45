"""`{name}_ramps`: one padded array that holds the ramps, and all else that is not identified.

Its first rows are a header, read as one vector: the fields of `Stored` but the last. The knots
travel with each draw, so a model that is rebuilt on other rows still evaluates it rightly. The
other rows are ramps, with heights for an amplitude of 1, or padding, whose curve is -1.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.field.op import ONLY_MONOTONE_STEP
from pymc_bsmmr.kinds.ramp.kernel.shapes import CURVE, FORM, N_SAVED, OBLIQUE, STYLE
from pymc_bsmmr.kinds.ramp.layout import Layout
from pymc_bsmmr.kinds.ramp.scales import QUANTILES


class Stored(NamedTuple):
    centre: np.ndarray  # by curve: its mean over the fitted rows
    log_mean: np.ndarray  # by curve: the log of its amplitudes' mean over those rows
    knots: np.ndarray
    warp_mean: np.ndarray  # for each row of each regional warp: its mean over those rows
    sigma: np.ndarray  # of the amplitudes of the curves that can swap
    amplitude: np.ndarray  # (such a curve, region), divided by its mean
    ramps: np.ndarray


def header_shapes(layout: Layout) -> list[tuple[int, ...]]:
    curves, hidden = len(layout.curves), len(layout.hidden)
    maps = sum(len(layout.warped[warp]) for warp in layout.regional_warps)
    knots = (len(layout.scaled), 2, len(QUANTILES))
    return [(curves,), (curves,), knots, (maps,), (hidden,), (hidden, layout.n_regions)]


def pack(stored: Stored, capacity: int) -> np.ndarray:
    header = np.concatenate([np.ravel(part) for part in stored[:-1]])
    first, ramps = math.ceil(len(header) / N_SAVED), stored.ramps
    array = np.zeros((first + capacity, N_SAVED))
    array.ravel()[: len(header)] = header
    array[first : first + len(ramps)] = ramps[:, :N_SAVED]
    array[first + len(ramps) :, CURVE] = -1
    return array


def unpack(array: np.ndarray, layout: Layout) -> Stored:
    shapes = header_shapes(layout)
    ends = [0, *accumulate(map(math.prod, shapes))]
    first = math.ceil(ends[-1] / N_SAVED)
    ramps = np.asarray(array[first:], float)
    ramps = ramps.compress(ramps[:, CURVE] != -1, axis=0)
    # The kernel trusts these as indices.
    codes = ramps[:, CURVE : STYLE + 1]
    valid = (codes >= 0) & (codes < (len(layout.curves), FORM * (OBLIQUE + 1)))
    if array.shape[1] != N_SAVED or len(array) < first or not valid.all():
        raise ValueError(f"These are not valid ramps of this field. {ONLY_MONOTONE_STEP}")
    header = np.asarray(array[:first], float).ravel()
    parts = [header[ends[i] : ends[i + 1]].reshape(shape) for i, shape in enumerate(shapes)]
    return Stored._make([*parts, ramps])


def amplitudes(stored: Stored, variables: dict[str, np.ndarray], layout: Layout) -> np.ndarray:
    """(curve, region), for the stored heights."""
    amplitude = np.ones((len(layout.curves), layout.n_regions))
    amplitude[layout.hidden] = stored.amplitude
    if layout.shown:
        amplitude[layout.shown] = variables["amplitude"]
    return amplitude


def warp_values(
    stored: Stored, variables: dict[str, np.ndarray], layout: Layout
) -> dict[str, np.ndarray]:
    """As the ramps see them. The trace holds a regional warp less its mean."""
    values, first = {w.suffix: np.array(variables[w.suffix], float) for w in layout.warped}, 0
    for warp in layout.regional_warps:
        values[warp.suffix] += stored.warp_mean[first : first + len(values[warp.suffix]), None]
        first += len(values[warp.suffix])
    return values
