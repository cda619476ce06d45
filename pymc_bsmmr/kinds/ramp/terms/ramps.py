"""The terms that are made of ramps."""

from dataclasses import dataclass

from pymc_bsmmr.kinds.ramp.terms.base import Curve, RampTerm

# Many small ramps mix better than few large ones, between which chains cannot pass.
# The low shape lets an idle term have next to none.
COUNT_SHAPE, COUNT_MEAN = 2.0, 18.0


def _halves(labels: tuple[str, str], inputs: tuple[int, int]) -> list[Curve]:
    """Two curves whose counts add up to that of one."""
    both = zip(labels, inputs, strict=True)
    return [Curve(label, (own,), COUNT_SHAPE / 2, COUNT_MEAN / 2) for label, own in both]


@dataclass(frozen=True, kw_only=True)
class Ramps(RampTerm):
    """A curve of one source that rises (`way` is 1), falls (-1) or may do either (0)."""

    kind: str = "ramps"
    way: int

    @property
    def course(self) -> str:
        return {1: "increasing", -1: "decreasing", 0: "either"}[self.way]

    @property
    def signs(self) -> tuple[int, ...]:
        return (1,)

    @property
    def direction(self) -> int:
        return self.way

    @property
    def swaps(self) -> bool:
        return self.vary == "shape"

    def curves(self) -> list[Curve]:
        if self.swaps:
            return _halves((self.label, self.label), (0, 0))
        return [Curve(self.label, (0,), COUNT_SHAPE, COUNT_MEAN)]


@dataclass(frozen=True, kw_only=True)
class Valley(RampTerm):
    """A falling curve below a turn and a rising one above it; or, for a peak, the reverse."""

    kind: str = "valley"
    peak: bool = False

    @property
    def course(self) -> str:
        return "peak" if self.peak else "valley"

    @property
    def signs(self) -> tuple[int, ...]:
        return (1, -1) if self.peak else (-1, 1)

    def curves(self) -> list[Curve]:
        return _halves((f"{self.label} (below)", f"{self.label} (above)"), (0, 1))


@dataclass(frozen=True, kw_only=True)
class Pair(RampTerm):
    """A surface over the inputs of two `Ramps`, whose places among the field's terms are `of`."""

    kind: str = "pair"
    of: tuple[int, int]

    @property
    def course(self) -> str:
        return "pair"

    def curves(self) -> list[Curve]:
        return [Curve(self.label, (0, 1), COUNT_SHAPE, COUNT_MEAN)]
