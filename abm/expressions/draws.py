"""The one table of distributions, and sums of draws that give a whole number of newborns."""

from collections.abc import Callable
from typing import NamedTuple

from abm.errors import InputError
from abm.expressions.tree import ONE, ZERO, Expr, apply, combine, walk


class Distribution(NamedTuple):
    arguments: tuple[str, ...]
    # The mean and the variance, for those that give whole numbers.
    moments: Callable[..., tuple[Expr, Expr]] | None = None


DISTRIBUTIONS = {
    "poisson": Distribution(("mean",), lambda mean: (mean, mean)),
    "binomial": Distribution(("n", "p"), lambda n, p: (n * p, n * p * (ONE - p))),
    "negative_binomial": Distribution(("mean", "k"), lambda m, k: (m, m + m * m / k)),
    "uniform": Distribution(("low", "high")),
    "normal": Distribution(("mean", "sd")),
    "lognormal": Distribution(("log_mean", "sd")),
    "gamma": Distribution(("shape", "scale")),
    "beta": Distribution(("a", "b")),
}
FIXED = "fixed"  # a plain amount, which is rounded up or down at random if it is not whole
WHOLE = "poisson(mean), binomial(n, p) or negative_binomial(mean, k)"


class Draw(NamedTuple):
    kind: str
    args: tuple[Expr, ...]

    @property
    def moments(self) -> tuple[Expr, Expr]:
        if self.kind == FIXED:
            fraction = self.args[0] - apply("floor", self.args[0])
            return self.args[0], fraction * (ONE - fraction)
        moments = DISTRIBUTIONS[self.kind].moments
        assert moments is not None
        return moments(*self.args)


def whole_draws(tree: Expr) -> list[Draw]:
    """The independent terms of a litter such as 1 + poisson(2)."""
    draws, plain, waiting = [], [], [tree]
    while waiting:
        term = waiting.pop()
        if not _has_draw(term):
            plain.append(term)
        elif term.op == "add":
            waiting += term.args[::-1]
        elif term.op not in DISTRIBUTIONS or any(map(_has_draw, term.args)):
            raise InputError(
                "a draw can be added to, as in 1 + poisson(2), but not multiplied or put inside "
                "anything. Put factors in its arguments, as in poisson(0.5 * b). If only some "
                "breed, let a pulse move those to a population of breeders first."
            )
        elif DISTRIBUTIONS[term.op].moments is None:
            raise InputError(f"{term.op} does not give whole numbers; use {WHOLE}")
        else:
            draws.append(Draw(term.op, term.args))
    fixed = combine("add", plain)
    return draws if fixed is ZERO else [Draw(FIXED, (fixed,)), *draws]


def moments_of(draws: list[Draw]) -> tuple[Expr, Expr]:
    """The mean and the variance of their sum."""
    pairs = [draw.moments for draw in draws]
    return combine("add", (pair[0] for pair in pairs)), combine("add", (pair[1] for pair in pairs))


def _has_draw(tree: Expr) -> bool:
    return any(node.op in DISTRIBUTIONS for node in walk([tree]))
