"""The user's likelihood as a kernel calls it. A site is a group of rows that share one λ."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pymc_bsmmr.compiled.jit import entry, inline


class Terms(NamedTuple):
    """Compiled likelihood terms: term t reads `table[offsets[t, s]:offsets[t, s + 1]]` at site s.

    If `external`, there are none and the caller evaluates the likelihood.
    """

    addresses: np.ndarray
    offsets: np.ndarray
    table: np.ndarray
    external: bool


def no_terms(external: bool = False) -> Terms:
    return Terms(np.zeros(0, np.int64), np.zeros((0, 1), np.int64), np.zeros(0), external)


_INTEGERS, _FLOATS = types.CPointer(types.int64), types.CPointer(types.float64)
# (n, sites, lam, out, offsets, table): add each site's log-likelihood at its λ to `out`.
TERM_SIGNATURE = types.void(types.int64, _INTEGERS, _FLOATS, _FLOATS, _INTEGERS, _FLOATS)


@intrinsic
def _call_term(context: Any, address: Any, n: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    """Call a term by its address, which keeps the user's likelihood out of the cached kernel."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = [args[1]] + [
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[2:], args[2:], strict=True)
        ]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return types.void(address, n, a, b, c, d, e), generate


@inline
def fill_logliks(terms: Terms, n: int, sites: np.ndarray, lam: np.ndarray, out: np.ndarray) -> None:
    """Set `out[i]` to the log-likelihood of `sites[i]` at `lam[i]`, for i below n."""
    for i in range(n):
        out[i] = 0.0
    for t in range(len(terms.addresses)):
        _call_term(  # type: ignore[call-arg]
            terms.addresses[t], n, sites, lam, out, terms.offsets[t], terms.table
        )


@entry
def _every_site(terms: Terms, lam: np.ndarray) -> np.ndarray:
    out, sites = np.empty(len(lam)), np.empty(len(lam), np.int64)
    for site in range(len(sites)):
        sites[site] = site
    fill_logliks(terms, len(sites), sites, lam, out)
    return out


def site_logliks(terms: Terms, lam: np.ndarray) -> np.ndarray:
    """The log-likelihood of every site, at these values of λ."""
    return _every_site(terms, np.ascontiguousarray(lam, float))
