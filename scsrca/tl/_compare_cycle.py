from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._adata.accessors import Key, is_key, key_label
from scsrca._adata.covariates import read_covariates
from scsrca._adata.cycle_labels import phase_masks
from scsrca._adata.depth import read_log_depth
from scsrca._adata.fits import find_fit
from scsrca._adata.groups import (
    in_rising_order,
    read_groups,
    read_types,
    reference_code,
    split_into_samples,
    warn_if_ungrouped,
)
from scsrca._adata.results import check_cycle, read_dividing, read_position
from scsrca._stats.shares import share_of_cells, share_of_samples
from scsrca._utils.checks import check_level
from scsrca._utils.types import Array

from ._comparison.cautions import depth_notes, fit_notes, small_sample_notes
from ._comparison.layout import Layout
from ._comparison.testing import run_tests


def compare_cycle(
    adata: AnnData,
    groupby: Key,
    *,
    sample_key: Key | None = None,
    reference: object = None,
    basis: Key = "cycle",
    level: float = 0.95,
    random_state: int | None = 0,
    within: Key | None = None,
    covariates: Key | Sequence[Key] | None = None,
    trend: bool = False,
) -> pd.DataFrame:
    """Tabulate who divides and in which phase, by group, and test each group against a reference.

    **Samples are the replicates, not cells**, so there is a p-value only with ``sample_key`` and at least
    two samples in each group. :doc:`/comparing` has the method.

    Parameters
    ----------
    adata
        Holds a result of :func:`cell_cycle`, fitted on all groups together.
    groupby
        The column of ``obs`` with the conditions or cell types. Cells without one are left out.
    sample_key
        The column of ``obs`` with the donor, animal or culture. A name that occurs in several groups is one
        donor, whose samples are paired. Some donors may be paired and others not.
    reference
        The group that the others are compared with; by default the first.
    basis
        The ``key_added`` of the fit.
    level
        Confidence level of the intervals.
    random_state
        Has no effect: nothing is drawn at random.
    within
        The column of ``obs`` with the cell types, to compare inside each. Without it, a change in the mix
        of types counts as a change in the cycle.
    covariates
        Columns of ``obs`` with one value for each sample, such as sex, age or day. The test allows for them;
        the shares stay as observed. Numbers act linearly, and anything else is a category.
    trend
        Make one test, for a steady change over the groups, which are doses or times: numbers or an ordered
        category. Only their order counts, so 0, 1, 10 and 100 are equal steps.

    Returns
    -------
    A row for each group, or with ``within`` for each type and group, with these columns:

    ``n_cells``, ``n_samples``, ``n_pairs``
        Its cells, its samples, and the donors that it shares with the reference.
    ``dividing``, ``G1``, ``S``, ``G2M``, each also with ``_lower`` and ``_upper``
        Shares of all its cells, with intervals. Resting cells count as G1. With ``sample_key`` a share is
        the mean of the samples' shares. Without, the interval knows only the noise of counting cells.
    ``p_value``, ``p_adjusted``
        The test for any change in the distribution round the cycle, rest included, and its Bonferroni
        correction for all tests in the table. NaN in the reference's row. A trend's stands in every row.
    ``note``
        Why a value is missing, or what limits it: samples of a few cells, or a depth unlike the reference's.

    Raises
    ------
    ValueError
        If ``basis`` is no cell-cycle fit, a sample is in no group, a cell is in no sample or no known phase,
        or a covariate varies within a sample or is confounded with the groups.

    Examples
    --------
    >>> import numpy as np, scanpy as sc, scsrca
    >>> cells = scsrca.datasets.simulate_cycle(1200, 500)
    >>> cells.obs["drug"] = np.repeat(["none", "arrest"], 600)
    >>> cells.obs["dish"] = np.repeat(range(6), 200)
    >>> adata = cells[(cells.obs["drug"] == "none") | (cells.obs["phase"] == "G1")].copy()
    >>> sc.pp.normalize_total(adata)
    >>> sc.pp.log1p(adata)
    >>> scsrca.tl.cell_cycle(adata)
    >>> table = scsrca.tl.compare_cycle(adata, "drug", sample_key="dish", reference="none")
    >>> (table["p_value"] < 0.05).to_dict()
    {'arrest': True, 'none': False}
    """
    check_level(level)
    key = check_cycle(adata, basis)
    has_samples = sample_key is not None
    covariate_keys = [] if covariates is None else [covariates] if is_key(covariates) else list(covariates)
    if not has_samples and (trend or covariate_keys):
        raise ValueError(
            "covariates and trend shape the test between samples. Name the samples in sample_key."
        )
    groups = read_groups(adata, groupby)
    groups = in_rising_order(groups, groupby) if trend else groups
    base = reference_code(groups, groupby, reference)
    if trend and base:
        raise ValueError("A trend runs over all groups from the lowest, and has no reference. Leave it out.")
    types = read_types(adata, within, {"groupby": groupby, "sample_key": sample_key})
    samples = split_into_samples(adata, types, groups, sample_key)
    columns = read_covariates(adata, covariate_keys, samples)
    position, dividing = read_position(adata, key), read_dividing(adata, key)
    kinds = {"dividing": dividing} | phase_masks(adata, key)
    warn_if_ungrouped(groups, groupby)

    index = pd.Index(list(groups.categories), name=key_label(groupby))
    if within is not None:
        index = pd.MultiIndex.from_product([pd.Index(list(types.categories), name=key_label(within)), index])
    layout = Layout(index, samples, len(groups.categories), base)
    table = _describe(layout, kinds, has_samples, level)
    if has_samples:
        p_values, test_notes = run_tests(layout, position, dividing, columns, trend)
    else:
        p_values = np.full(len(index), np.nan)
        test_notes = ["no sample_key: no test, and intervals take cells as independent"] * len(index)
    n_tests = np.isfinite(p_values[:: layout.n_groups] if trend else p_values).sum()
    table["p_value"], table["p_adjusted"] = p_values, np.minimum(p_values * n_tests, 1)

    if not find_fit(adata, key).tells_dividing:
        table[["dividing", "dividing_lower", "dividing_upper"]] = np.nan
    states = (kinds["G1"] & dividing) + 2 * kinds["S"] + 3 * kinds["G2M"]
    notes = [
        test_notes,
        np.where(table["n_samples"] == 1, "one sample: no intervals", ""),
        np.where(table["dividing"] == 0, "no dividing cells", ""),
        small_sample_notes(layout) if has_samples else [""] * len(index),
        depth_notes(layout, read_log_depth(adata, key, dividing), states, p_values),
        *([note] * len(index) for note in fit_notes(adata, key)),
    ]
    table["note"] = [
        "; ".join(filter(None, parts)) if n_cells else "no cells"
        for n_cells, parts in zip(table["n_cells"], np.transpose(np.array(notes, object)), strict=True)
    ]
    return table


def _describe(layout: Layout, kinds: dict[str, Array], has_samples: bool, level: float) -> pd.DataFrame:
    """Return each row's numbers of cells, samples and pairs, and its shares with their intervals."""
    n_cells, donors, members = layout.samples.n_cells, layout.samples.donors, layout.members()
    columns: dict[str, Any] = {"n_cells": [n_cells[own].sum() for own in members]}
    columns |= {"n_samples": np.nan, "n_pairs": np.nan}
    if has_samples:
        columns["n_samples"] = [len(own) for own in members]
        columns["n_pairs"] = [
            0 if base == row else np.isin(donors[members[row]], donors[members[base]]).sum()
            for row, base in enumerate(layout.reference_rows)
        ]
    share = share_of_samples if has_samples else share_of_cells
    for name, is_kind in kinds.items():
        n_hits = layout.samples.n_hits(is_kind)
        shares = [share(n_hits[own], n_cells[own], level) if len(own) else [np.nan] * 3 for own in members]
        columns |= zip([name, f"{name}_lower", f"{name}_upper"], np.transpose(shares), strict=True)
    return pd.DataFrame(columns, index=layout.labels)
