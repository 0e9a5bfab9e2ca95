"""Read the groups that a tool compares, and the samples that they consist of."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._utils.messages import listing, warn
from scsrca._utils.types import Array

from .accessors import Key, key_label
from .columns import categories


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


def code_by_name(groups: pd.Categorical, groupby: Key, reference: object) -> int:
    """Return the number of the group that is written as ``reference`` is, by default the first."""
    names = [str(name) for name in groups.categories]
    if reference is None:
        return 0
    if str(reference) in names:
        return names.index(str(reference))
    raise KeyError(
        f"obs[{key_label(groupby)!r}] has no group {reference!r}. Choose one of: {listing(names)}."
    )


def reference_code(groups: pd.Categorical, groupby: Key, reference: object) -> int:
    """Do as :func:`code_by_name`, and also match a number by its value, so that 0 finds the dose 0.0."""
    if isinstance(reference, int | float) and reference in groups.categories:
        return int(groups.categories.get_loc(reference))
    return code_by_name(groups, groupby, reference)


def read_samples(adata: AnnData, sample_key: Key, groups: pd.Categorical) -> Array:
    """Return each cell's sample code. Every cell of a group needs one, and every sample needs a group."""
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
