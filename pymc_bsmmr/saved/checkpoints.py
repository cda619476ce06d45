"""What keeps the checkpoints that earlier releases of `ego_cv` wrote valid."""

from collections.abc import Iterable
from dataclasses import replace

import pymc as pm

from pymc_bsmmr.field.variables import prior_of
from pymc_bsmmr.paper.prior import Prior
from pymc_bsmmr.paper.spec import PaperSpec

# A checkpoint's digest of its model covers these names of our Ops.
OP_NAMES = {"FieldRV": "PointsRV", "PaperOp": "Levels"}
# By the end of a variable's name: the kinds of field that can no longer be fitted.
_LOST = {
    "_ramps": "a ramp_field or a formula whose curves have since got another prior",
    "_shared_points": "a pooled_field, which is gone",
}


def lost_fields(variables: Iterable[str]) -> str:
    """Why a model with these variables cannot be built today. It is empty if it can."""
    found = [
        f"{name.removesuffix(end)!r}, {kind}"
        for name in sorted(variables)
        for end, kind in _LOST.items()
        if name.endswith(end)
    ]
    return "Its model had " + ", and ".join(found) if found else ""


def spec_text(spec: PaperSpec) -> str:
    """The spec as the first release printed it, which the digest covers too."""
    keys = ("covariates", "named", "directions", "domain", "bounds", "regions", "support")
    given = ", ".join(f"{key}={getattr(spec, key)!r}" for key in keys)
    return f"Spec({given}, learned=(), max_points={spec.max_points}, parts=None)"


def remove_margins(model: pm.Model) -> None:
    """Make the fields of a model's copy those of the first release, whose domain had no margin."""
    for rv in model.free_RVs:
        if isinstance(prior := prior_of(rv), Prior):  # the copy's own, which its Ops hold
            object.__setattr__(prior, "spec", replace(prior.spec, margin=0.0))
            vars(prior).pop("space", None)  # it is cached, and has the margin
            model.set_initval(rv, prior.start_points())
