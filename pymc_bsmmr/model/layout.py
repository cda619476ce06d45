"""A predictor's parameters, as named variables and as the one vector that kernels see.

That vector holds each variable on the scale of its link, and ends with a 0, which stands for the
log scale of the coefficients that have none.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from pymc_bsmmr.terms.base import Block, Law, Scales, Slots, Term
from pymc_bsmmr.terms.lags import Lag, Series, lag_blocks
from pymc_bsmmr.terms.leans import Lean
from pymc_bsmmr.terms.level import Level
from pymc_bsmmr.terms.sources import columns_of
from pymc_bsmmr.terms.tempered import temper, untemper

RHO_CENTRE, RHO_SD = 2.0, 2.0  # of the logit of a map's smoothness


class Variable(NamedTuple):
    """One block, or the blocks of the `terms` one after another."""

    block: Block  # the first
    terms: list[Term]
    span: slice
    shape: tuple[int, ...]

    @property
    def suffix(self) -> str:
        return self.block.suffix

    @property
    def free_suffix(self) -> str:
        """That of the model's free variable, which is standardised if there is a scale."""
        return self.suffix + "_z" * (self.block.scale is not None)

    def of(self, vector: np.ndarray) -> np.ndarray:
        return vector[self.span].reshape(self.shape)


class Maps(NamedTuple):
    """For each vector over the regions that is in use: where it starts, and its parameters."""

    start: np.ndarray
    scale: np.ndarray
    rho: np.ndarray
    width: np.ndarray


def rho_of(block: Block) -> Block:
    assert block.scale is not None
    suffix = block.scale.suffix.removesuffix("_sigma") + "_rho"
    return Block(suffix, Law.NORMAL, (), RHO_SD, RHO_CENTRE, link="logit", by_term=block.by_term)


def _with_parents(blocks: list[Block]) -> Iterator[Block]:
    for block in blocks:
        if block.scale is not None:
            yield block.scale._replace(by_term=block.by_term)
        if block.law == Law.MAP:
            yield rho_of(block)
        yield block


class Layout:
    """`law`, `centre`, `width`, `power`, `used`, `held`, `scale` and `rho` each match the vector.

    The last two are positions in it. `spans` has each term's parts of the vector, by suffix.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        scales: Scales,
        lags: Sequence[Lag] = (),
        leans: Sequence[Lean] = (),
        earlier: dict[int, np.ndarray] | None = None,
        n_covariates: int | None = None,
    ) -> None:
        """`earlier` has the columns of each lagged covariate, in rows that have a history."""
        self.terms, self.n_regions = list(terms), scales.n_regions
        self.earlier, self.n_covariates = earlier or {}, n_covariates
        self.blocks = [{b.suffix: b for b in _with_parents(term.blocks(scales))} for term in terms]
        first = sum(isinstance(term, Level) for term in terms)
        # By a term's place here: its lag, which may be that of a term that it follows; its leans.
        self.lags = {
            i: lag._replace(term=first + lag.term)
            for lag in lags
            for i, term in enumerate(terms)
            if lag.term in (i - first, term.follows)
        }
        for i, lag in self.lags.items():
            if i == lag.term:
                own = _with_parents(lag_blocks(lag, terms[i], scales))
                self.blocks[i] |= {block.suffix: block for block in own}
        self.leans: list[list[Lean]] = [[] for _ in terms]
        for lean in leans:
            self.leans[i := 0 if lean.term is None else first + lean.term].append(lean)
            self.blocks[i][lean.suffix] = lean.coefficients(self.blocks[i][lean.block])
        self.spans: list[dict[str, slice]] = [{} for _ in terms]
        self.variables: dict[str, Variable] = {}
        end = 0
        for suffix in dict.fromkeys(suffix for own in self.blocks for suffix in own):
            owners = [i for i, own in enumerate(self.blocks) if suffix in own]
            block, start = self.blocks[owners[0]][suffix], end
            for i in owners:
                self.spans[i][suffix] = slice(end, end := end + math.prod(block.shape))
            shape = (len(owners),) * block.by_term + block.shape
            own_terms = [terms[i] for i in owners]
            self.variables[suffix] = Variable(block, own_terms, slice(start, end), shape)
        self.size = end + 1
        self.law, (self.used, self.held) = np.zeros(self.size, int), np.zeros((2, self.size), bool)
        self.centre, (self.width, self.power) = np.zeros(self.size), np.ones((2, self.size))
        self.scale, self.rho = np.full((2, self.size), end)
        for blocks, spans in zip(self.blocks, self.spans, strict=True):
            for suffix, block in blocks.items():
                self._describe(block, spans[suffix], spans)
        self.is_hyper = np.isin(np.arange(self.size), [self.scale, self.rho]) & self.used

    def _describe(self, block: Block, span: slice, spans: dict[str, slice]) -> None:
        self.law[span], self.centre[span], self.power[span] = block.law, block.centre, block.power
        self.width[span].reshape(block.shape)[...] = block.width
        self.used[span].reshape(block.shape)[...] = block.used & (not block.held)
        self.held[span] = block.held
        if block.scale is not None:
            self.scale[span] = spans[block.scale.suffix].start
        if block.law == Law.MAP:
            self.rho[span] = spans[rho_of(block).suffix].start
            self.used[span] &= self.n_regions > 1

    @cached_property
    def map_entries(self) -> np.ndarray:
        """(map, region): the positions of all vectors over the regions, in use or not."""
        return np.flatnonzero(self.law == Law.MAP).reshape(-1, self.n_regions)

    @cached_property
    def maps(self) -> Maps:
        start = self.map_entries[self.used[self.map_entries[:, 0]], 0]
        return Maps(start, self.scale[start], self.rho[start], self.width[start])

    @cached_property
    def read(self) -> list[Variable]:
        """The variables from which a trace rebuilds the predictor. Effects hold their leans."""
        leans, rhos = {lean.suffix for own in self.leans for lean in own}, set(self.rho.tolist())
        variables = self.variables.values()
        return [own for own in variables if own.span.start not in rhos and own.suffix not in leans]

    def effects(self, vector: np.ndarray) -> np.ndarray:
        """With each map tempered and its leans added, as the trace has it."""
        vector = vector.copy()
        vector[self._tempered] = temper(vector[self._tempered])
        for leans, spans in zip(self.leans, self.spans, strict=True):
            for lean in leans:
                slopes = vector[spans[lean.suffix]].reshape(-1, len(lean.labels))
                vector[spans[lean.block]] += (slopes @ lean.values).ravel()
                slopes[:] = 0
        return vector

    def with_leans_added(self, vector: np.ndarray) -> np.ndarray:
        """The same predictor, as `from_natural` gives it."""
        vector = self.effects(vector)
        vector[self._tempered] = untemper(vector[self._tempered])
        return vector

    def series(self, term: int, X: np.ndarray, region: np.ndarray) -> Series | None:
        """The times that a term reads; None unless it has lags, and the rows a history."""
        lag, width = self.lags.get(term), self.n_covariates
        if lag is None or width is None or X.shape[1] == width:
            return None
        moving = columns_of(self.terms[lag.term].sources[0])
        held = [j for j in self.terms[term].columns if j not in moving]
        return Series.of(X, region, width, {j: self.earlier[j][: lag.count] for j in moving}, held)

    def slots(
        self,
        term: int,
        vector: np.ndarray,
        gradient: np.ndarray,
        eta: np.ndarray,
        score: np.ndarray,
    ) -> Slots:
        blocks, spans = self.blocks[term], self.spans[term]
        if lag := self.lags.get(term):
            blocks = blocks | {lag.suffix: self.blocks[lag.term][lag.suffix]}
            spans = spans | {lag.suffix: self.spans[lag.term][lag.suffix]}
        values, gradients = (
            {suffix: whole[span].reshape(blocks[suffix].shape) for suffix, span in spans.items()}
            for whole in (vector, gradient)
        )
        return Slots(values, gradients, eta, score)

    @cached_property
    def _read_at(self) -> np.ndarray:
        return np.r_[tuple(variable.span for variable in self.read)]

    @property
    def n_read(self) -> int:
        return len(self._read_at)

    @cached_property
    def _linked(self) -> tuple[np.ndarray, np.ndarray]:
        links = np.full(self.size, "", object)
        for variable in self.read:
            links[variable.span] = variable.block.link
        return np.flatnonzero(links == "log"), np.flatnonzero(links == "logit")

    @cached_property
    def _tempered(self) -> np.ndarray:
        return np.r_[(slice(0), *(own.span for own in self.read if own.block.tempered))]

    @cached_property
    def _shifted(self) -> list[tuple[slice, int]]:
        around = (own for own in self.read if own.block.around)
        return [(own.span, self.variables[str(own.block.around)].span.start) for own in around]

    def from_natural(self, natural: np.ndarray, vector: np.ndarray) -> None:
        """Fill the vector from the values in the trace of the variables in `read`, end to end."""
        (logs, logits), vector[self._read_at] = self._linked, natural
        with np.errstate(divide="ignore"):
            vector[logs], vector[logits] = np.log(vector[logs]), logit(vector[logits])
        vector[self._tempered] = untemper(vector[self._tempered])
        for span, centre in self._shifted:
            vector[span] -= vector[centre]

    def by_natural(self, vector: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient in those values."""
        (logs, logits), gradient = self._linked, gradient.copy()
        gradient[logs] *= np.exp(-vector[logs])
        gradient[logits] *= 2 + 2 * np.cosh(vector[logits])
        gradient[self._tempered] *= np.hypot(1, vector[self._tempered].clip(0))
        for span, centre in self._shifted:
            gradient[centre] -= gradient[span].sum()
        return gradient[self._read_at]
