"""Where a covariate's relation between regions differs from that within them, for `summary`."""

from collections.abc import Iterator

import numpy as np

from pymc_bsmmr.traces.terms import TermFit

_TAIL = 0.005  # so that several covariates seldom give a remark by chance


def describe_between(fit: TermFit) -> Iterator[str]:
    for lean in fit.spec.leans:
        key = f"{fit.name}_{lean.suffix}"
        if "_between" not in lean.suffix or key not in fit.draws:
            continue
        what = "regions" if lean.term is None else f"levels of {fit.spec.terms[lean.term].label}"
        for label, draws in zip(lean.labels, fit.variable(lean.suffix).T, strict=True):
            if np.prod(np.quantile(draws, [_TAIL, 1 - _TAIL])) > 0:
                yield (
                    f"The relation with {label!r} between {what} differs from that within them, "
                    f"which is the one reported: their level is {abs(draws.mean()):.3g} "
                    f"{'higher' if draws.mean() > 0 else 'lower'} for each unit more in its mean "
                    f"({key})."
                )
