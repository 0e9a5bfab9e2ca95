"""Labels and annotations in the form that AnnData can save."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata.utils import make_index_unique

from scsrca._utils.messages import listing, warn

from ._parser.numbers import MISSING, Notation, are_codes, is_number


def unique_names(names: Sequence[str], what: str) -> pd.Index:
    index = pd.Index(list(map(str, names)))
    if index.has_duplicates:
        warn(
            f"The {what} {listing(index[index.duplicated()].unique())} occur more than once; "
            "repeats got -1, -2, ..."
        )
    return make_index_unique(index)


def annotation(cells: Sequence[str], notation: Notation, missing: frozenset[str] = MISSING) -> object:
    """Return numbers if every cell that is filled holds one, and else categories."""
    present = list(set(cells) - missing)
    if are_codes(present) or not all(map(is_number, present)):
        return categories(cells, missing)
    values = notation.parse(cells)
    is_missing = np.array([cell in missing for cell in cells])
    if np.isnan(values[~is_missing]).any():
        return categories(cells, missing)
    values[is_missing] = np.nan
    fit_integers = (np.abs(values) < 2**53).all()
    are_whole = (values == values.round()).all()
    return values.astype(np.int64) if fit_integers and are_whole else values


def categories(cells: Sequence[str], missing: frozenset[str]) -> pd.Categorical:
    return pd.Categorical([None if cell in missing else str(cell) for cell in cells])


def savable_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Replace the slashes in column names, which h5ad and zarr would take for folders."""
    if slashed := [name for name in frame.columns if "/" in name]:
        warn(f"A '/' cannot be saved in the name of an annotation, so it became '_' in {listing(slashed)}.")
    names = pd.Index([name.replace("/", "_") for name in frame.columns])
    return frame.set_axis(make_index_unique(names), axis=1)
