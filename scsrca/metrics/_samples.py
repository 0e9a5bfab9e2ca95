"""Check and subsample the arrays that the pairwise metrics take."""

from typing import Any

import numpy as np
from sklearn.utils import check_array

from scsrca._matrix.masked import masked_as_nan
from scsrca._utils.checks import check_count
from scsrca._utils.types import Array


def sample_rows(n_rows: int, max_samples: int | None, random_state: int | None) -> Array:
    if max_samples is not None:
        check_count("max_samples", max_samples, 3)
    if max_samples is None or n_rows <= max_samples:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(random_state).choice(n_rows, max_samples, replace=False))


def as_points(values: Any, name: str) -> Any:
    return check_array(masked_as_nan(values), accept_sparse="csr", ensure_min_samples=3, input_name=name)
