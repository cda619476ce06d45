"""Traces built by hand, so that the right answers are known exactly."""

from dataclasses import dataclass, replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_bsmmr.field.spec import Spec as BaseSpec
from pymc_bsmmr.saved.pooled import PooledSpec as Spec
from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.traces.fit import Fit

NO = np.nan  # a covariate that a point ignores
REGIONS = ("west", "east")
FORMULAS = []


def assemble(groups):
    """The kind of trace that the installed PyMC returns."""
    if pm.__version__.startswith("5"):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def staircase(steps):
    """Points (*corner, mark) of the sum of steps (*corner, size), for increasing covariates."""
    steps = np.array(steps, dtype=float)
    if len(steps) == 0:
        return []
    corners = np.nan_to_num(steps[:, :-1], nan=-np.inf)
    axes = [np.unique(np.r_[-np.inf, column]) for column in corners.T]
    nodes = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    passed = (corners <= nodes[:, None]).all(axis=2)
    joins = np.where(passed[:, :, None], corners, -np.inf).max(axis=1)
    needed = passed.any(axis=1) & (joins == nodes).all(axis=1)
    return np.c_[np.where(np.isinf(nodes), NO, nodes), passed @ steps[:, -1]][needed].tolist()


def ramp(axis, m, rise, rng, pieces=40):
    """Steps at random places that add up to a slope along one covariate."""
    places = (np.arange(pieces) + rng.random(pieces)) / pieces
    return [(*np.where(np.arange(m) == axis, x, NO), rise / pieces) for x in places]


def _pools(draws, spec, origin, span):
    m = len(spec.covariates)
    size = 3 + max(sum(map(len, draw)) for draw in draws)
    pools = np.tile(np.r_[-1.0, origin, spec.bounds[1]], (len(draws), size, 1))
    for pool, draw in zip(pools, draws, strict=True):
        points = np.array([(k, *point) for k, own in enumerate(draw) for point in own])
        points = points.reshape(-1, m + 2)
        code = points[:, 0] * 2**m + ~np.isnan(points[:, 1:-1]) @ 2 ** np.arange(m)
        place = origin + span * np.nan_to_num(points[:, 1:-1])
        pool[1 : 1 + len(points)] = np.c_[code, place, spec.bounds[0] + points[:, -1]]
    return pools


def build(
    draws,
    *,
    m=2,
    regions=REGIONS,
    rows=None,
    chains=1,
    origin=0.0,
    span=1.0,
    posterior=None,
    stats=None,
    observed=None,
    amplitude=None,
    departures=None,
    **settings,
):
    """A trace of the field "lam" from points by draw and region.

    Points and `rows` (X, region) are in the unit box, and marks are heights above the floor.
    `origin` and `span` give the user's units; a negative span is a decreasing covariate. With an
    `amplitude` (draw, region), `draws` is the shared function of a pooled field, and `departures`
    may hold, by covariate, the points and the weights of a function of that covariate alone.
    """
    origin, span = np.broadcast_to(origin, m).astype(float), np.broadcast_to(span, m).astype(float)
    spec = Spec(
        covariates=tuple("abcde"[:m]),
        named=True,
        directions=tuple(np.sign(span).astype(int).tolist()),
        domain=tuple(map(tuple, np.sort([origin, origin + span], axis=0).T.tolist())),
        bounds=(0.0, 4.0),
        regions=regions,
        max_points=5000,
    )
    spec = replace(spec, **settings)
    if rows is None:
        region = np.repeat(np.arange(spec.n_regions), 400)
        rows = np.random.default_rng(0).random((len(region), m)), region

    def by_chain(values, *dims):
        values = np.asarray(values)
        return ("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:])

    variables, specs, fields = {}, {}, {"lam": (draws, spec, slice(None))}
    if amplitude is not None:
        shared = replace(spec, regions=None)
        fields = {"lam_shared": (draws, shared, slice(None))}
        variables["lam_amplitude"] = by_chain(amplitude, "region")
        for covariate, (points, weight) in (departures or {}).items():
            axis = spec.covariates.index(covariate)
            axes = slice(axis, axis + 1)
            own = {key: getattr(spec, key)[axes] for key in ("covariates", "directions", "domain")}
            fields[f"lam_departure_{covariate}"] = points, replace(shared, **own), axes
            variables[f"lam_weight_{covariate}"] = by_chain(weight, "region")
        parts = ("amplitude", *(f"departure_{covariate}" for covariate in departures or ()))
        specs["lam"] = replace(spec, parts=parts)
    for name, (points, own, axes) in fields.items():
        specs[name] = own
        pools = _pools(points, own, origin[axes], span[axes])
        variables[f"{name}_points"] = by_chain(pools, f"{name}_slot", f"{name}_part")
    constants = {f"{name}_spec": (f"{name}_byte", one.encode()) for name, one in specs.items()}
    constants["lam_rows"] = ("row", "column"), np.c_[rows[1], origin + span * rows[0]]
    coords = {"chain": np.arange(chains), "draw": np.arange(len(draws) // chains)}
    groups = {
        "posterior": xr.Dataset(variables, coords).assign(posterior or {}),
        "constant_data": xr.Dataset(constants),
    }
    if stats is not None:
        stats = {f"lam_{k}": by_chain(np.broadcast_to(v, len(draws))) for k, v in stats.items()}
        groups["sample_stats"] = xr.Dataset(stats, coords)
    if observed is not None:
        groups["observed_data"] = xr.Dataset({"y": ("row", observed)})
    return assemble(groups)


@dataclass(frozen=True, kw_only=True)
class FormulaSpec(BaseSpec):
    formula: int
    pairs: tuple
    courses: tuple = ()  # by covariate, where the directions do not say
    link: str | None = None
    response_name: str | None = None
    region_column: str | None = None
    remarks: tuple = ()

    @classmethod
    def describes(cls, stored):
        return "formula" in stored and "terms" not in stored


class FormulaFit(Fit, reads=FormulaSpec):
    """A kind of field that supplies nothing but the contract."""

    takes_either_direction = True

    def __init__(self, *args):
        super().__init__(*args)
        self.link, self.response_name = self.spec.link, self.spec.response_name
        self.region_column = self.spec.region_column

    def course(self, axis):
        return self.spec.courses[axis] if self.spec.courses else super().course(axis)

    def remarks(self):
        return iter(self.spec.remarks)

    def evaluator(self, X, region):
        levels, size = FORMULAS[self.spec.formula], self.variable("size")
        return lambda draws: np.array([levels(X.T, region, size[d]) for d in draws]), 1

    def interacting(self):
        return list(self.spec.pairs)


def of_formula(
    levels, X, region=None, *, sizes=(1.0,), chains=1, stats=None, observed=None, **settings
):
    """A trace in which λ is `levels(columns, region, size)`, with one size for each draw."""
    X = pd.DataFrame(X)
    codings = tuple(
        replace(Coding.of(X[name], name), takes_missing=bool(X[name].isna().any()))
        if course != "factor"
        else Coding.of_labels(X[name], name, takes_new=True)
        for name, course in zip(X, settings.get("courses", [None] * X.shape[1]), strict=True)
    )
    numbers = np.column_stack([coding.numbers(X[coding.name]) for coding in codings])
    FORMULAS.append(levels)
    defaults = {
        "covariates": tuple(X),
        "named": True,
        "directions": (1,) * len(codings),
        "domain": tuple(map(tuple, np.nanquantile(numbers, [0, 1], axis=0).T.tolist())),
        "regions": None if region is None else REGIONS,
        "ordered": tuple(coding.saved for coding in codings),
        "pairs": (),
    }
    if "courses" in settings:
        signs = {"increasing": 1, "decreasing": -1}
        defaults["directions"] = tuple(signs.get(course, 0) for course in settings["courses"])
    spec = FormulaSpec(formula=len(FORMULAS) - 1, **(defaults | settings))
    rows = np.c_[np.zeros(len(X)) if region is None else region, numbers]
    sizes = np.reshape(sizes, (chains, -1))
    coords, dims = {"chain": range(chains), "draw": range(sizes.shape[1])}, ("chain", "draw")
    constants = {"lam_spec": ("byte", spec.encode()), "lam_rows": (("row", "column"), rows)}
    stats = {f"lam_{k}": (dims, np.full(sizes.shape, v)) for k, v in (stats or {}).items()}
    return assemble(
        {
            "posterior": xr.Dataset({"lam_size": (dims, sizes)}, coords),
            "constant_data": xr.Dataset(constants),
            "sample_stats": xr.Dataset(stats, coords),
        }
        | ({} if observed is None else {"observed_data": xr.Dataset({"y": ("row", observed)})})
    )


def of_steps(draws, **options):
    """A trace from additive steps by draw and region."""
    return build([[staircase(steps) for steps in draw] for draw in draws], **options)
