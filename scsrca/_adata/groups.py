"""Read the groups that a tool compares, and the samples that they consist of."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._utils.messages import listing, warn
from scsrca._utils.types import Array

from .accessors import Key, key_label
from .columns import categories

# A share of fewer cells than this is mostly chance.
FEW_CELLS = 20


def read_groups(adata: AnnData, groupby: Key) -> pd.Categorical:
    groups = categories(adata, groupby)
    if not len(groups.categories):
        raise ValueError(
            f"No cell has a value in obs[{key_label(groupby)!r}]. Fill it in, or choose another column."
        )
    return groups


def warn_if_ungrouped(groups: pd.Categorical, groupby: Key) -> None:
    if n_missing := int(groups.isna().sum()):
        warn(f"Left out {n_missing} cells that have no value in obs[{key_label(groupby)!r}].")


def reference_code(groups: pd.Categorical, groupby: Key, reference: object) -> int:
    """Return the number of the group ``reference``, by default the first. 0 finds the dose 0.0 or "0.0"."""
    if reference is None:
        return 0
    names = [str(name) for name in groups.categories]
    if str(reference) in names:
        return names.index(str(reference))
    if len(equal := np.flatnonzero(_as_numbers(groups.categories) == _as_numbers([reference]))) == 1:
        return int(equal[0])
    raise KeyError(
        f"obs[{key_label(groupby)!r}] has no group {reference!r}. Choose one of: {listing(names)}."
    )


def _as_numbers(names: Iterable[object]) -> Array:
    """Read each name as a number, or as NaN."""
    texts = [str(int(name) if isinstance(name, bool | np.bool_) else name) for name in names]
    return np.asarray(pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce"), float)


def in_rising_order(groups: pd.Categorical, groupby: Key) -> pd.Categorical:
    """Sort the doses or times of a trend, which are numbers or else an ordered category."""
    numbers = _as_numbers(groups.categories)
    if len(np.unique(numbers[~np.isnan(numbers)])) == len(numbers):
        return groups.reorder_categories(groups.categories[np.argsort(numbers)])
    if not groups.ordered:
        raise ValueError(
            f"trend=True needs groups with an order, and obs[{key_label(groupby)!r}] holds "
            f"{listing(groups.categories)}. Use numbers, or pd.Categorical(values, order, ordered=True)."
        )
    return groups


def read_types(adata: AnnData, within: Key | None, others: dict[str, Key | None]) -> pd.Categorical:
    """Read the column ``within``, which must be none of the other arguments. Without it there is one type."""
    if within is None:
        return pd.Categorical.from_codes(np.zeros(adata.n_obs, int), [""])
    for argument, key in others.items():
        if key is not None and key_label(key) == key_label(within):
            raise ValueError(
                f"within and {argument} are both {key_label(key)!r}. Set within to another column, such as "
                "the cell types, or leave it out."
            )
    types = read_groups(adata, within)
    warn_if_ungrouped(types, within)
    return types


def _read_donors(adata: AnnData, sample_key: Key, groups: pd.Categorical) -> Array:
    """Return each cell's donor. Every cell of a group needs one, and every sample needs a group."""
    name = key_label(sample_key)
    samples, grouped = categories(adata, sample_key), groups.codes >= 0
    if n_missing := int(np.sum(grouped & samples.isna())):
        raise ValueError(
            f"{n_missing} cells have no sample in obs[{name!r}]. Fill these in or remove the cells."
        )
    if len(lost := samples.categories.delete(np.unique(samples.codes[grouped]))):
        raise ValueError(
            f"The samples {listing(lost)} of obs[{name!r}] are in no group: none of their cells has a "
            "value in groupby. Give them one, or remove their cells."
        )
    return samples.codes.astype(int)


class Samples(NamedTuple):
    """The cells of one donor in one group and one type are a sample. They are sorted by type, then group.

    ``cells`` lists the cells that are in a sample, and ``of_cell`` has the number of each one's sample.
    """

    types: Array
    groups: Array
    donors: Array
    cells: Array
    of_cell: Array

    @property
    def n_cells(self) -> Array:
        return np.bincount(self.of_cell)

    def n_hits(self, is_kind: Array) -> Array:
        """Count in each sample the cells of a mask over all cells."""
        return np.bincount(self.of_cell, is_kind[self.cells])


def split_into_samples(
    adata: AnnData, types: pd.Categorical, groups: pd.Categorical, sample_key: Key | None
) -> Samples:
    donors = np.zeros(adata.n_obs, int) if sample_key is None else _read_donors(adata, sample_key, groups)
    cells = np.flatnonzero((types.codes >= 0) & (groups.codes >= 0))
    if not len(cells):
        raise ValueError("No cell has a value in both groupby and within. Fill them in, or leave within out.")
    shape = len(types.categories), len(groups.categories), donors.max() + 1
    numbers = np.ravel_multi_index((types.codes[cells], groups.codes[cells], donors[cells]), shape)
    numbers, of_cell = np.unique(numbers, return_inverse=True)
    of_type, of_group, of_donor = np.unravel_index(numbers, shape)
    return Samples(of_type, of_group, of_donor, cells, of_cell)
