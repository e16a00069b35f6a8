"""Reference answers for one population that moves in single steps, in 60-digit arithmetic."""

import math
from collections.abc import Sequence
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import cache
from operator import mul

_DIGITS = Context(prec=60, Emax=10**9, Emin=-(10**9))


class BirthDeath:
    """State k has the rates `births[k]` and `deaths[k]`, and a death in state 0 is extinction.

    A birth in the last state is lost for good if `leaky`, and otherwise does not happen.
    """

    def __init__(
        self, births: Sequence[float], deaths: Sequence[float], start: int, leaky: bool = False
    ) -> None:
        self.births, self.deaths = list(map(Decimal, births)), list(map(Decimal, deaths))
        self.start, self.leaky = start, leaky

    def _pivots(self, discount: Decimal) -> list[Decimal] | None:
        """Each state's rate of ending or falling, with the higher states eliminated."""
        pivots, lost = [], Decimal(self.leaky)
        for birth, death in zip(reversed(self.births), reversed(self.deaths), strict=True):
            ending = discount + birth * lost
            pivots.append(death + ending)
            if pivots[-1] <= 0:
                return None
            lost = ending / pivots[-1]
        return pivots[::-1]

    def _occupancy(self, start: list[Decimal], pivots: list[Decimal]) -> list[Decimal]:
        times = list(start)
        for k in range(len(times) - 1, 0, -1):
            times[k - 1] += times[k] * self.deaths[k] / pivots[k]
        for k, pivot in enumerate(pivots):
            times[k] = (times[k] + (times[k - 1] * self.births[k - 1] if k else 0)) / pivot
        return times

    @property
    def _at_start(self) -> list[Decimal]:
        return [Decimal(k == self.start) for k in range(len(self.births))]

    def _transform(self, discount: Decimal) -> Decimal:
        """The mean of exp(-discount * time of extinction)."""
        if not all(self.deaths[: self.start + 1]):
            return Decimal(0)
        pivots = self._pivots(discount)
        assert pivots is not None
        return math.prod(
            (self.deaths[k] / pivots[k] for k in range(self.start + 1)), start=Decimal(1)
        )

    def ever(self) -> float:
        with localcontext(_DIGITS):
            return float(self._transform(Decimal("1e-1000000")))

    def mean_time(self) -> Decimal:
        with localcontext(_DIGITS):
            pivots = self._pivots(Decimal(0))
            if pivots is None:
                return Decimal("Infinity")
            return sum(self._occupancy(self._at_start, pivots), Decimal(0))

    def risk(self, time: float) -> tuple[float, float]:
        """By the Gaver-Stehfest inversion of the Laplace transform, with an estimate of its error."""
        with localcontext(_DIGITS):
            unit = Decimal(2).ln() / Decimal(time)
            terms = [self._transform(k * unit) / k for k in range(1, 45)]
            *coarser, fine = (
                sum(map(mul, _stehfest(half), terms), Decimal(0)) for half in (18, 20, 22)
            )
            return float(fine), sum(float(abs(fine - value)) for value in coarser)

    def survivors(self) -> list[float]:
        """Bisect for the slowest decay, then iterate with all but a sliver of it taken out."""
        with localcontext(_DIGITS):
            slow, fast = Decimal("1e-100000"), 2 * (self.deaths[0] + self.births[0])
            for _ in range(64):
                middle = (slow * fast).sqrt()
                slow, fast = (slow, middle) if self._pivots(-middle) is None else (middle, fast)
            pivots, shares = self._pivots(-slow), [Decimal(1)] * len(self.births)
            assert pivots is not None
            for _ in range(12):
                times = self._occupancy(shares, pivots)
                total = sum(times)
                shares = [time / total for time in times]
            return list(map(float, shares))


@cache
def _stehfest(half: int) -> list[Decimal]:
    weights = []
    for k in range(1, 2 * half + 1):
        total = sum(
            j ** (half + 1) * math.comb(half, j) * math.comb(2 * j, j) * math.comb(j, k - j)
            for j in range((k + 1) // 2, min(k, half) + 1)
        )
        weight = Fraction((-1) ** (half + k) * total, math.factorial(half))
        weights.append(Decimal(weight.numerator) / weight.denominator)
    return weights
