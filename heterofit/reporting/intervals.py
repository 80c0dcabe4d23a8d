"""Tables of estimates with their errors and intervals."""

from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import tail_probability
from heterofit.numerics.arrays import Array


def interval_table(index: Any, estimate: Any, se: Any, lower: Any, upper: Any) -> pd.DataFrame:
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    index = index if isinstance(index, pd.Index) else pd.Index(index, name="term")
    return pd.DataFrame(columns, index=index, dtype=float, copy=True)


def draws_table(index: Any, draws: Array, level: float, estimate: Any = None) -> pd.DataFrame:
    """Summarise draws (rows) by their SD and central interval, around their mean by default."""
    tail = tail_probability(level)
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    estimate = draws.mean(axis=0) if estimate is None else estimate
    return interval_table(index, estimate, draws.std(axis=0, ddof=1), lower, upper)
