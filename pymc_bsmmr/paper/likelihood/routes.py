"""The two ways in which a sampler gets a field's likelihood."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from numba.core.errors import NumbaError
from pymc.exceptions import SamplingError
from pytensor.graph.traversal import ancestors

from pymc_bsmmr._messages import listing
from pymc_bsmmr.compiled.terms import Terms, no_terms, site_logliks
from pymc_bsmmr.field.contract import Values
from pymc_bsmmr.paper.likelihood.density import Density
from pymc_bsmmr.paper.likelihood.native import stride_for, term_address
from pymc_bsmmr.paper.likelihood.scalarize import Coupled, Scalarizer


class CompiledRoute:
    """Scalar terms in Numba: a move pays only for the rows that it changes."""

    name = "compiled"

    def __init__(self, density: Density, field: str, site: np.ndarray, values: Values) -> None:
        scalarizer = Scalarizer(density, field, values)
        n_sites = site.max(initial=-1) + 1
        self._scalars, offsets, cells, size = [], [], [], 0
        for scalar, row in scalarizer.expressions():
            entries = np.flatnonzero(row >= 0)
            entries = entries[np.argsort(site[row[entries]], kind="stable")]
            used = set(ancestors([scalar]))
            columns = [column for column in scalarizer.columns if column.symbol in used]
            stride = stride_for(len(columns))
            first_entry = np.searchsorted(site[row[entries]], np.arange(n_sites + 1))
            offsets.append(size + stride * first_entry)
            stop = size + stride * len(entries)
            for j, column in enumerate(columns):
                cells.append(
                    (slice(size + j, stop, stride), column.source, column.elements[entries])
                )
            self._scalars.append((scalarizer.lam, [c.symbol for c in columns], scalar))
            size = stop

        self._offsets = np.array(offsets, np.int64).reshape(len(offsets), n_sites + 1)
        self._table = np.zeros(size)
        for place, source, index in cells:
            self._table[place] = np.ravel(scalarizer.value[source])[index]
        varying = [cell for cell in cells if not scalarizer.is_fixed(cell[1])]
        sources = list(dict.fromkeys(source for _, source, _ in varying))
        self._varying = [(place, sources.index(source), index) for place, source, index in varying]
        self._sources = density.compile(sources) if sources else None

    def terms(self) -> Terms:
        """Addresses hold in one process only, so each chain asks for them anew."""
        addresses = np.array([term_address(*scalar) for scalar in self._scalars], np.int64)
        return Terms(addresses, self._offsets, self._table, False)

    def condition(self, values: Values) -> None:
        """Take the current values of the model's other variables."""
        if self._sources is not None:
            sources = self._sources(values)
            for place, source, index in self._varying:
                value = sources[source]
                self._table[place] = value.item() if value.size == 1 else value.ravel()[index]


class GeneralRoute:
    """The whole of every term that depends on λ, evaluated by PyTensor at each move."""

    name = "general"

    def __init__(self, density: Density, field: str, site: np.ndarray, reason: str) -> None:
        self._field, self._site, self.reason = field, site, reason
        terms = density.terms_of(field).values()
        self._loglik = density.compile(pt.sum([term.sum() for term in terms]))

    def terms(self) -> Terms:
        return no_terms(external=True)

    def total(self, lam: np.ndarray, values: Values) -> float:
        """The log-likelihood at these values of λ by site."""
        return float(self._loglik(values | {self._field: lam[self._site]}))


Route = CompiledRoute | GeneralRoute


def _check_start(field: str, terms: dict[str, np.ndarray], lam: np.ndarray) -> None:
    for name, logp in terms.items():
        bad = np.flatnonzero(~np.isfinite(logp))
        if len(bad):
            where = "" if len(bad) == np.size(logp) else f" in row(s) {listing(bad)}"
            raise SamplingError(
                f"The log-likelihood of {name!r} is -inf or NaN at the start{where}, where "
                f"{field!r} lies between {lam.min():g} and {lam.max():g}. Check that the "
                "responses are possible under the likelihood, and that every value within "
                "`bounds` gives a valid parameter: at the lowest corner of a given domain, λ "
                "equals the lower bound. Raise that bound, or use a link such as pm.math.exp."
            )


def _verify(
    route: CompiledRoute,
    total: Callable[[Values], float],
    field: str,
    site: np.ndarray,
    values: Values,
    ceiling: float,
) -> None:
    """Hold the compiled terms against PyMC's, on the change to a random λ."""
    terms, n_sites = route.terms(), site.max(initial=-1) + 1
    start = np.zeros(n_sites)
    start[site] = values[field]
    moved = start + np.random.default_rng(0).random(n_sites) * 0.1 * (ceiling - start)
    before, after = total(values), total(values | {field: moved[site]})
    change = site_logliks(terms, moved).sum() - site_logliks(terms, start).sum()
    if np.isfinite(after):
        agrees = abs(change - (after - before)) <= 1e-7 * (1 + abs(before) + abs(after))
    else:
        agrees = not np.isfinite(change)
    if not agrees:
        raise Coupled("its compiled form disagrees with PyMC's logp")


def choose_route(
    density: Density, field: str, site: np.ndarray, values: Values, ceiling: float
) -> Route:
    """The compiled route where it can be derived and verified, else the general one.

    It is verified at values of λ up to `ceiling`.
    """
    terms = density.terms_of(field)
    evaluate = density.interpret_terms(list(terms.values()))

    def total(values: Values) -> float:
        return sum(float(np.sum(logp)) for logp in evaluate(values))

    with np.errstate(all="ignore"):
        at_start = dict(zip(terms, evaluate(values), strict=True))
        _check_start(field.removesuffix("_points"), at_start, values[field])
        try:
            route = CompiledRoute(density, field, site, values)
            _verify(route, total, field, site, values, ceiling)
        except Coupled as error:
            return GeneralRoute(density, field, site, str(error))
        except (NumbaError, NotImplementedError, UserWarning):
            return GeneralRoute(density, field, site, "Numba cannot compile one of its functions")
    return route
