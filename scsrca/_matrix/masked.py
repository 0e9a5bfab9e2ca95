"""Masked values are missing. They become NaN, which every pass refuses and locates."""

from typing import Any

import numpy as np


def masked_as_nan(values: Any) -> Any:
    """Return a masked array as a plain one with NaN under its mask, and anything else as it is."""
    values = with_its_mask(values)
    if np.ma.is_masked(values) and values.dtype.kind in "biuf":
        return np.where(values.mask, np.nan, values.data)
    return values.data if isinstance(values, np.ma.MaskedArray) else values


def with_its_mask(values: Any) -> Any:
    """Return the masked array behind a subclass that hides it, as a view of an AnnData does."""
    is_wrapper = isinstance(values, np.ndarray) and type(values) not in (np.ndarray, np.ma.MaskedArray)
    base = values.base if is_wrapper else None
    if isinstance(base, np.ma.MaskedArray) and (base.shape, base.strides) == (values.shape, values.strides):
        return base
    return values
