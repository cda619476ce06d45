"""Compile a scalar expression into a function that the kernel can call."""

import warnings
from typing import Any

import numba
import pytensor.scalar as ps
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.link.numba.dispatch import numba_funcify

from pymc_bsmmr.compiled.terms import TERM_SIGNATURE

_LOOP = """
def term(n, sites, lam, out, offsets, table):
    for i in range(n):
        own, total = lam[i], 0.0
        entry, stop = offsets[sites[i]], offsets[sites[i] + 1]
        while entry < stop:
            total += logp(own, {columns})
            entry += {stride}
        out[i] += total
"""

# The kernel holds only addresses, so the functions must outlive every chain.
_COMPILED: dict[str, Any] = {}


def _structure(inputs: list[Variable], output: Variable) -> str:
    names = {variable: f"in{i}" for i, variable in enumerate(inputs)}

    def name(variable: Variable) -> str:
        return (
            f"{variable.data!r}{variable.type}"
            if isinstance(variable, Constant)
            else names[variable]
        )

    lines = []
    for node in toposort([output]):
        # A composite's text leaves out its inner graph.
        op = id(node.op) if isinstance(node.op, ps.Composite) else node.op
        lines.append(f"{op}({','.join(map(name, node.inputs))}){node.outputs[0].type}")
        names[node.outputs[0]] = f"v{len(lines)}"
    return f"{len(inputs)};" + ";".join(lines)


def _share_exponentials(output: Variable) -> Variable:
    """Let all the sigmoids and softpluses of ±x share one exp and one log.

    A Binomial's logp has three of each, and they are most of a move's cost.
    """
    new: dict[Variable, Variable] = {}
    shared: dict[Variable, tuple[Variable, Variable]] = {}
    for node in toposort([output]):
        inputs = [new.get(variable, variable) for variable in node.inputs]
        x = inputs[0]
        if not isinstance(node.op, ps.Sigmoid | ps.Softplus) or x.dtype != "float64":
            new.update(zip(node.outputs, node.clone_with_new_inputs(inputs).outputs, strict=True))
            continue
        key = x.owner.inputs[0] if x.owner and isinstance(x.owner.op, ps.Neg) else x
        if key not in shared:
            small = ps.exp(-ps.abs(key))
            total = 1.0 + small  # log1p, by the faster log and a correction for this rounding
            shared[key] = small, ps.log(total) - (total - 1.0 - small) / total
        small, log1p = shared[key]
        if isinstance(node.op, ps.Sigmoid):
            new[node.outputs[0]] = ps.switch(x >= 0, 1.0, small) / (1.0 + small)
        else:
            new[node.outputs[0]] = ps.switch(x >= 0, x, 0.0) + log1p
    return new.get(output, output)


def stride_for(n_columns: int) -> int:
    """An entry takes at least one place in the table, even with no columns."""
    return max(n_columns, 1)


def term_address(lam: Variable, columns: list[Variable], output: Variable) -> int:
    """The address of a `TERM_SIGNATURE` function that sums `output` over each site's entries."""
    inputs = [lam, *columns]
    key = _structure(inputs, output)
    if key not in _COMPILED:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Numba will use object mode")
            op = ps.Composite(inputs, [ps.identity(_share_exponentials(output))])
            logp = numba_funcify(op, node=op.make_node(*inputs))
        reads = ", ".join(f"table[entry + {j}]" for j in range(len(columns)))
        namespace = {"logp": logp}
        exec(_LOOP.format(columns=reads, stride=stride_for(len(columns))), namespace)
        function = numba.cfunc(TERM_SIGNATURE, error_model="numpy")(namespace["term"])
        _COMPILED[key] = (function, output)
    return _COMPILED[key][0].address
