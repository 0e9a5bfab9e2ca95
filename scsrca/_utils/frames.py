"""Read a column of a plain or lazy frame, and align two lists of names."""

from typing import Any

import numpy as np
import pandas as pd

from .messages import listing
from .types import Array


def frame_column(frame: Any, key: str) -> pd.Series:
    """Return a column in memory, even from a lazy frame."""
    return frame[key] if isinstance(frame, pd.DataFrame) else frame[[key]].to_memory()[key]


def match(names: pd.Index, wanted: pd.Index, axis: str = "var") -> Array:
    """Return the position of each wanted name, or -1. A name that occurs twice is an error."""
    relevant = np.flatnonzero(names.isin(wanted))
    for index in (names[relevant], wanted):
        if index.has_duplicates:
            raise ValueError(
                f"Duplicate {'gene' if axis == 'var' else 'cell'} names cannot be aligned: "
                f"{listing(index[index.duplicated()].unique())}. Call adata.{axis}_names_make_unique(), "
                "and refit if the duplicates are in the reference."
            )
    return np.append(relevant, -1)[names[relevant].get_indexer(wanted)]
