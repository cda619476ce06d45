"""What the rows can tell apart in the whole design."""

import numpy as np

from pymc_bsmmr.formula.parse import Formula
from pymc_bsmmr.terms.base import Term


def identified(
    formula: Formula,
    terms: tuple[Term, ...],
    X: np.ndarray,
    region: np.ndarray | None,
    level: bool,
    fixed: bool,
) -> tuple[Term, ...]:
    """`region` is None unless each has a level, which is `fixed` under C(region), or pooled."""
    return terms
