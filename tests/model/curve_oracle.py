"""The model of docs/model.md and docs/formula.md in plain NumPy, sharing no code with the package.

Parameters are dicts of arrays whose first axis is the draw. A term's `priors` has their laws, each
after its parents, and its `values` gives the term at any rows, as (draw, row).
"""

import numpy as np
from scipy import fft, linalg, stats
from scipy.special import expit

NORMAL, STUDENT = stats.norm(), stats.t(4)


class Independent:
    """A law, times the widths, times the parameter that `scale` names."""

    def __init__(self, law, widths=1.0, scale=None):
        self.law, self.widths, self.scale = law, np.asarray(widths, float), scale

    def units(self, p):
        return np.multiply.outer(p[self.scale], self.widths) if self.scale else self.widths

    def draw(self, rng, n, p):
        return self.law.rvs((n, *self.widths.shape), random_state=rng) * self.units(p)

    def logp(self, value, p):
        logp = self.law.logpdf(value / self.units(p)) - np.log(self.units(p))
        return logp.sum(tuple(range(1, logp.ndim)))


class Maps(Independent):
    """One for each width. The first region must have rows, so that the others fix its value."""

    def __init__(self, s, name, widths):
        super().__init__(NORMAL, np.multiply.outer(widths, np.ones(s.K - 1)), f"{name}_sigma")
        self.s, self.rho = s, f"{name}_rho"

    def root(self, p):
        return np.linalg.cholesky(self.s.covariance(p[self.rho])[:, 1:, 1:])

    def draw(self, rng, n, p):
        rest, shares = (
            np.einsum("dkl,d...l->d...k", self.root(p), super().draw(rng, n, p)),
            self.s.shares,
        )
        return np.concatenate([-(rest @ shares[1:, None]) / shares[0], rest], -1)

    def logp(self, value, p):
        inverse, count = np.linalg.inv(self.root(p)), self.widths[..., 0].size
        white = np.einsum("dkl,d...l->d...k", inverse, value[..., 1:])
        return super().logp(white, p) + count * np.linalg.slogdet(inverse)[1]


def scaled(name, law, widths, spread):
    return {f"{name}_sigma": Independent(spread), name: Independent(law, widths, f"{name}_sigma")}


def draw(term, rng, n):
    p = {}
    for name, prior in term.priors.items():
        p[name] = prior.draw(rng, n, p)
    return p


def logp(term, p):
    return sum(prior.logp(p[name], p) for name, prior in term.priors.items())


class Setting:
    """What all terms share: the graph's weights, the fitted rows' regions, the priors' scales."""

    def __init__(self, W, region, mu=0.0, sigma=1.0, U=1.0, alpha=0.1):
        self.W, self.K = np.asarray(W, float), len(W)
        self.mu, self.sigma, self.U, self.alpha = mu, sigma, U, alpha
        self.shares = np.bincount(region, minlength=self.K) / len(region)

    def pc(self, c, shape=1):
        return stats.gamma(shape, scale=c * self.U / stats.gamma(shape).isf(self.alpha))

    def differences(self, logit_rho):
        """The covariance of a map with the scale 1, less its plain mean, for each ρ."""
        degree, B = self.W.sum(1), linalg.null_space(np.ones((1, self.K)))
        L = (np.diag(degree) - self.W) / (degree.mean() or 1)
        rho = expit(np.clip(logit_rho, -8, 12))[..., None, None]
        C = B @ np.linalg.inv(B.T @ L @ B + (1 - rho) / rho * np.eye(self.K - 1)) @ B.T
        return C * self.K / np.trace(C, axis1=-2, axis2=-1)[..., None, None]

    def covariance(self, logit_rho):
        shift = np.eye(self.K) - self.shares
        return shift @ self.differences(logit_rho) @ shift.T

    def maps(self, name, spread, widths=1.0):
        """`_rho` is the logit of ρ."""
        return {
            f"{name}_sigma": Independent(spread),
            f"{name}_rho": Independent(stats.norm(2, 2)),
            name: Maps(self, name, widths),
        }

    def strength(self, vary):
        shape = 3 if vary == "shape" else 1
        return {} if vary == "none" else self.maps("strength", self.pc(1, shape))

    def gains(self, p):
        """(draw, region, 1)."""
        return factor(p.get("strength", np.zeros((1, self.K))))[..., None]


def factor(c):
    return np.where(c > 0, c + np.sqrt(1 + c**2), np.exp(np.minimum(c, 0)))


def unit(a):
    return (a - a.min()) / np.ptp(a)


def running(rises, axis=-1):
    return np.cumsum(np.insert(rises, 0, 0, axis), axis)


def cosines(orders, u):
    return np.cos(np.pi * np.outer(orders, u))


class Grid:
    def __init__(self, x, cells=64, reach=0.25):
        distinct, first = np.unique(x, return_index=True)
        rank, value = unit(stats.rankdata(x)[first]), unit(distinct)
        u, keep = 0.8 * rank + 0.2 * value, np.arange(len(distinct))
        if len(distinct) > cells + 1:
            keep = np.unique([np.abs(u - step).argmin() for step in np.linspace(0, 1, cells + 1)])
        self.knots, self.rank, self.value, self.u = distinct[keep], rank[keep], value[keep], u[keep]
        self.reach = reach * (len(keep) < len(distinct))
        self.n, self.middle = len(keep) - 1, (self.u[1:] + self.u[:-1]) / 2
        self.masses = self.basis(x).mean(0)

    def basis(self, x):
        """The weight of each knot's value at x, with flat ends."""
        x, eye = np.clip(x, *self.knots[[0, -1]]), np.eye(self.n + 1)
        B = np.column_stack([np.interp(x, self.knots, column) for column in eye])
        width = np.diff(self.knots)
        slopes = np.diff(eye, axis=0) / width[:, None]
        for j in range(1, self.n if self.reach else 0):
            h = self.reach * min(width[j - 1], width[j])
            bump = np.maximum(h - abs(x - self.knots[j]), 0) ** 2 / (4 * h)
            B += np.outer(bump, slopes[j] - slopes[j - 1])
        return B

    def at(self, curves, x, region, opens=0):
        """Curves (draw, region, knot), centred, at rows. A valley `opens` by 1, a peak by -1."""
        k, m = self.knots, max(1, round(self.n / 10))
        low = (curves[..., m] - curves[..., 0]) / (k[m] - k[0])
        high = (curves[..., -1] - curves[..., -1 - m]) / (k[-1] - k[-1 - m])
        inside = np.einsum("dij,ij->di", curves[:, region], self.basis(x) - self.masses)
        low, high = np.where(low * opens > 0, 0, low), np.where(high * opens < 0, 0, high)
        below, above = np.minimum(x - k[0], 0), np.maximum(x - k[-1], 0)
        return inside + low[:, region] * below + high[:, region] * above

    def splits(self):
        """(low, middle, high, depth) of each split, level by level."""
        found, stretches = [], [(0, self.n, 0)]
        for low, high, depth in stretches:
            if high - low > 1:
                found.append((low, middle := (low + high) // 2, high, depth))
                stretches += [(low, middle, depth + 1), (middle, high, depth + 1)]
        return np.array(found, int).reshape(-1, 4)


class Level:
    def __init__(self, s):
        self.priors = {"intercept": Independent(stats.t(4, s.mu, 10 * s.sigma))}
        self.priors |= s.maps("level", stats.expon(scale=s.sigma)) if s.K > 1 else {}

    def values(self, p, x, region):
        return p["intercept"][:, None] + p.get("level", np.zeros((1, 1)))[:, region]


class Curve:
    """`turn` is the logit of the turn."""

    def __init__(self, s, x, way, vary):
        self.s, self.turns = s, way in ("valley", "peak")
        self.sign = 1 if way in ("rising", "valley") else -1
        self.grid = Grid(x, reach=0.5 if self.turns else 0.25)
        self.orders = np.arange(1, min(5, self.grid.n - 1) + 1)
        widths = (4 / 2.0 ** self.grid.splits()[:, 3]) ** 0.35
        self.priors = {
            "rise": Independent(stats.betaprime(0.7, 2.3), 3 * s.sigma),
            "blend": Independent(NORMAL, 0.4),
            **scaled("splits", STUDENT, widths, stats.lognorm(0.9, scale=np.exp(-0.5))),
            **s.strength(vary),
        }
        if self.turns:
            self.priors["turn"] = Independent(NORMAL, 1.35)
            self.priors["turn_roundness"] = Independent(NORMAL, 2.5)
            self.priors["turn_flatness"] = Independent(stats.norm(0.5, 1), 2)
            self.priors["turn_skew"] = Independent(NORMAL, 1.5)
        if vary == "shape":
            self.priors |= s.maps("tilts", s.pc(1.5), self.orders**-0.75)
            self.priors |= s.maps("turn_regional", s.pc(0.7)) if self.turns else {}

    def values(self, p, x, region):
        g, b = self.grid, p["blend"]
        shares = np.ones((len(b), 1, g.n))
        for (low, middle, high, _), departure in zip(g.splits(), p["splits"].T, strict=True):
            rank, value = (
                np.log((a[middle] - a[low]) / (a[high] - a[middle])) for a in (g.rank, g.value)
            )
            logit = ((0.6 - b) * rank + (0.4 + b) * value + departure)[:, None, None]
            shares[..., low:middle] *= expit(logit)
            shares[..., middle:high] *= expit(-logit)
        rises = self.sign * p["rise"][:, None, None] * self.s.gains(p) * shares
        if "tilts" in p:
            tilts = np.exp(p["tilts"].swapaxes(1, 2) @ cosines(self.orders, g.middle))
            m = g.masses @ np.tri(g.n + 1, g.n, -1)
            weighted = np.sqrt(m * (1 - m)) * shares
            rises = rises * tilts * (weighted.sum(2) / (weighted * tilts).sum(2))[..., None]
        if self.turns:
            turn = expit(p["turn"][:, None] + p.get("turn_regional", 0))
            size = 0.003 * 100 ** expit(p["turn_roundness"])[:, None, None]
            angle, gap = 1.4 * expit(p["turn_flatness"])[:, None, None], g.middle - turn[..., None]
            width, reach = 0.008 + size * np.cos(angle), 0.7 * size * np.sin(angle)
            t = (np.tanh((gap - reach) / width) + np.tanh((gap + reach) / width)) / 2
            rises = rises * t * (1 + (2 * expit(p["turn_skew"])[:, None, None] - 1) * t)
        return g.at(running(rises), x, region, self.sign * self.turns)


class Free:
    def __init__(self, s, x, vary):
        self.s, self.grid = s, Grid(x)
        self.orders = np.arange(1, min(6, self.grid.n) + 1)
        waves = s.maps("waves", s.pc(s.sigma), self.orders**-1.75)
        self.priors = {
            "change": Independent(STUDENT, 2.5 * s.sigma),
            **scaled("bends", STUDENT, 0.5 ** self.grid.splits()[:, 3], s.pc(2 * s.sigma)),
            **(waves if vary == "shape" else s.strength(vary)),
        }

    def values(self, p, x, region):
        u = self.grid.u
        tents = [np.interp(u, u[split[:3]], [0, 1, 0]) for split in self.grid.splits()]
        curves = p["change"][:, None] * u + p["bends"] @ np.reshape(tents, (-1, len(u)))
        curves = curves[:, None] * self.s.gains(p)
        if "waves" in p:
            curves += p["waves"].swapaxes(1, 2) @ cosines(self.orders, u)
        return self.grid.at(curves, x, region)


class Smooth:
    def __init__(self, s, x):
        self.grid = g = Grid(x, reach=0.5)
        orders, centred = np.arange(1, min(g.n, 25) + 1), g.knots - g.masses @ g.knots
        self.line, waves = centred / np.sqrt(g.masses @ centred**2), cosines(orders, g.u)
        self.waves = waves - np.outer(waves @ (g.masses * self.line), self.line)
        self.priors = {"slope": Independent(NORMAL, 2.5 * s.sigma), **self.departure(s, orders)}

    def departure(self, s, orders):
        covariance = np.cov(self.waves, aweights=self.grid.masses, bias=True)
        sd = np.sqrt(covariance.diagonal() @ orders**-4.0) if self.grid.n > 1 else 1
        return scaled("own", NORMAL, orders**-2.0 / sd, s.pc(s.sigma))

    def values(self, p, x, region):
        curves = p["slope"][:, None] * self.line + p["own"] @ self.waves
        return self.grid.at(curves[:, None], x, 0 * region)


class Cyclic(Smooth):
    def __init__(self, s, x, period):
        self.period, orders = period, np.arange(1, 13)
        self.grid = g = Grid(np.arange(-1, 66) / 64, 66)
        g.reach = 0.5
        g.masses, angles = g.basis(x / period % 1).mean(0), 2 * np.pi * np.outer(orders, g.knots)
        self.waves = np.stack([np.cos(angles), np.sin(angles)], 1).reshape(24, -1)
        self.priors = self.departure(s, orders.repeat(2))

    def values(self, p, x, region):
        return self.grid.at((p["own"] @ self.waves)[:, None], x / self.period % 1, 0 * region)


class Surface:
    """What a pair adds to its curves. A way is 1, -1 or, for a free covariate, 0."""

    def __init__(self, s, X, ways, vary):
        self.s, self.X, self.ways, self.signs = s, X, ways, [way or 1 for way in ways]
        self.grids = [Grid(x, 128, 0) for x in (X * self.signs).T]
        self.fine = [g.splits()[g.splits()[:, 3] > 2] for g in self.grids]
        both = zip(self.grids, self.fine, strict=True)
        self.coarse = [np.setdiff1d(range(g.n + 1), fine[:, 1]) for g, fine in both]
        self.shape = [len(own) - 1 for own in self.coarse]
        self.smooth = 1 / (1 + np.add.outer(*(np.arange(min(n, 3)) for n in self.shape)))
        widths = np.r_[np.full(np.prod(self.shape), 1 / 16), self.smooth.ravel()]
        self.priors = scaled("mixed", STUDENT, widths, s.pc(2.3 * s.sigma)) | s.strength(vary)
        spread = stats.lognorm(0.9, scale=np.exp(-0.5))
        self.learned = [
            (low > 0 or g.rank[middle] >= 0.04) and (high < g.n or g.rank[middle] <= 0.96)
            for g, fine in zip(self.grids, self.fine, strict=True)
            for low, middle, high, _ in fine
        ]
        self.priors |= scaled("profile", STUDENT, np.ones(sum(self.learned)), spread)

    def weights(self, which, departures, x):
        """Of the table's knots, as (draw, row, knot)."""
        g, coarse = self.grids[which], self.coarse[which]
        shares = np.ones((len(departures), g.n))
        for (low, middle, high, _), departure in zip(self.fine[which], departures.T, strict=True):
            rank, value = (
                np.log((a[middle] - a[low]) / (a[high] - a[middle])) for a in (g.rank, g.value)
            )
            logit = (0.6 * rank + 0.4 * value + departure)[:, None]
            shares[:, low:middle] *= expit(logit)
            shares[:, middle:high] *= expit(-logit)
        place = running(shares) @ g.basis(x * self.signs[which]).T
        return np.maximum(1 - abs(place[..., None] - np.arange(len(coarse))), 0)

    def values(self, p, X, region):
        own, smooth = np.split(p["mixed"], [cells := np.prod(self.shape)], axis=1)
        smooth = fft.idctn(smooth.reshape(-1, *self.smooth.shape), s=self.shape, norm="ortho")
        surface = running(running(own.reshape(smooth.shape) + smooth / np.sqrt(cells), 1), 2)
        for axis in 1 + np.flatnonzero(self.ways):
            lack = np.maximum(-np.diff(surface, axis=axis).min(3 - axis, keepdims=True), 0)
            surface = surface + running(lack, axis)
        departures = np.zeros((len(surface), len(self.learned)))
        departures[:, self.learned] = p["profile"]
        departures = np.split(departures, [len(self.fine[0])], axis=1)
        a, b = map(self.weights, (0, 1), departures, X.T)
        straight = [
            np.array([np.interp(x, g.knots[coarse], unit) for unit in np.eye(len(coarse))])
            for g, coarse, x in zip(self.grids, self.coarse, (self.X * self.signs).T, strict=True)
        ]
        mean = np.tensordot(surface, straight[0] @ straight[1].T / len(self.X))
        return ((a @ surface * b).sum(2) - mean[:, None]) * self.s.gains(p)[:, region, 0]


def moments(x):
    """The mean and the sd, with wild values drawn in."""
    distance = np.median(abs(x - np.median(x))[x != np.median(x)])
    tame = np.median(x) + np.clip(x - np.median(x), -7.413 * distance, 7.413 * distance)
    return tame.mean(), max(tame.std(), distance / 2)


class Slope:
    def __init__(self, s, x):
        self.centre = x.mean()
        self.priors = {"own": Independent(STUDENT, 2.5 * s.sigma / moments(x)[1])}

    def values(self, p, x, region):
        return p["own"][:, None] * (x - self.centre)


class RegionalSlope:
    def __init__(self, s, x):
        self.centre, self.priors = moments(x)[0], s.maps("own", s.pc(s.sigma), 1 / moments(x)[1])

    def values(self, p, x, region):
        return p["own"][:, region] * (x - self.centre)


class Factor:
    """Each level has an effect of its own. That of the first is minus the centre."""

    def __init__(self, s, x):
        self.levels, width = np.unique(x), 2.5 * s.sigma
        self.priors = {
            "own_centre": Independent(STUDENT, width),
            "own": Independent(STUDENT, np.full(len(self.levels) - 1, width)),
        }

    def values(self, p, x, region):
        return np.c_[-p["own_centre"], p["own"]] @ (self.levels[:, None] == x)


class Group:
    def __init__(self, s, x):
        self.levels = np.unique(x)
        self.priors = scaled("own", NORMAL, np.ones(len(self.levels)), s.pc(s.sigma))

    def values(self, p, x, region):
        return p["own"] @ (self.levels[:, None] == x)


class Offset:
    def __init__(self, s, x):
        self.priors = {}

    def values(self, p, x, region):
        return x
