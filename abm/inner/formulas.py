"""The algebra of rates, and code made from them."""

from abm.engines.compiled.cache import PREAMBLE, cached_njit, load
from abm.expressions.bounds import Interval, bounds_of, bounds_within
from abm.expressions.curves import Curve
from abm.expressions.derivatives import ROUNDING, differentiate, uncertainties
from abm.expressions.draws import DISTRIBUTIONS, FIXED, Draw, moments_of, whole_draws
from abm.expressions.evaluation import evaluate
from abm.expressions.owners import (
    AGE,
    Owned,
    Serial,
    all_owned,
    free_in,
    is_random,
    owned,
    with_absence,
)
from abm.expressions.parser import parse, quoted
from abm.expressions.printing import unparse
from abm.expressions.source import (
    NUMBA,
    Writer,
    array_function,
    indented,
    python_function,
    quick_function,
)
from abm.expressions.structure import (
    factors_of,
    never_negative,
    order_at_zero,
    product_of,
    time_thresholds,
    vanishing,
)
from abm.expressions.tree import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    combine,
    fold,
    names_in,
    number,
    substitute,
    symbol,
    walk,
    where,
)
