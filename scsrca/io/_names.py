"""Labels and annotations in the form that AnnData can save."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata.utils import make_index_unique

from scsrca._common import listing, warn

from ._numbers import MISSING, Notation, are_codes


def unique_names(names: Sequence[str], what: str) -> pd.Index:
    index = pd.Index(list(names))
    if index.has_duplicates:
        warn(
            f"The {what} {listing(index[index.duplicated()].unique())} occur more than once; "
            "repeats got -1, -2, ..."
        )
    return make_index_unique(index)


def annotation(cells: Sequence[str], notation: Notation, missing: frozenset[str] = MISSING) -> object:
    """Return numbers if every cell that is filled holds one, and else categories."""
    present = np.array([cell not in missing for cell in cells])
    values = np.where(present, notation.parse(cells), np.nan)
    if np.isnan(values[present]).any() or are_codes(np.asarray(cells)[present]):
        return pd.Categorical([None if cell in missing else cell for cell in cells])
    is_whole = (np.abs(values) < 2**53).all() and (values == values.round()).all()
    return values.astype(np.int64) if is_whole else values


def savable_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Replace the slashes in column names, which h5ad and zarr would take for folders."""
    if slashed := [name for name in frame.columns if "/" in name]:
        warn(f"A '/' cannot be saved in the name of an annotation, so it became '_' in {listing(slashed)}.")
    return frame.set_axis(
        make_index_unique(pd.Index([name.replace("/", "_") for name in frame.columns])), axis=1
    )
