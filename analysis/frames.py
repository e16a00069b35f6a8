"""Arrays by time and population as tidy tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from abm import Declaration
from abm.inner.basics import Floats


def by_population(model: Declaration, times: Floats, columns: Mapping[str, Floats]) -> pd.DataFrame:
    names = model.populations
    keys = {"population": np.repeat(names, len(times)), "time": np.tile(times, len(names))}
    return pd.DataFrame(keys | {name: values.T.ravel() for name, values in columns.items()})
