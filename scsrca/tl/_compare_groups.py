import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._adata.columns import categories, check_anndata
from scsrca._adata.placing import align, project_cells
from scsrca._adata.stored import load
from scsrca._common import check_level, listing, warn
from scsrca._core.inference import equality_p_value, estimate_sphere, parameter_names

_TESTS = {"p_center": slice(-1), "p_radius": slice(-1, None), "p_value": slice(None)}


def compare_groups(
    adata: AnnData, groupby: str, *, basis: str = "srca", reference: object = None, level: float = 0.95
) -> pd.DataFrame:
    """Fit a centre and radius to each condition on the shared axes, and test whether they differ.

    The tests take the genes, scaling and axes of the stored fit as given, and treat cells as
    independent. **Cells of one sample are not replicates**: with one well or donor a condition, a small
    p-value shows that those wells differ, not that the treatment made them differ.

    Parameters
    ----------
    adata
        Holds a result of :func:`srca`, and the matrix that it was fitted on.
    groupby
        The column of ``obs`` with the conditions. Cells without one are left out.
    basis
        The ``key_added`` of the fit.
    reference
        The condition that the others are compared with; by default the first.
    level
        Confidence level of the radius's interval.

    Returns
    -------
    A row for each condition, with these columns:

    ``n_cells``, ``center_1`` ... ``center_k``, ``radius``
        The fit. The centre is measured along the sphere's axes from the mean of all fitted cells.
    ``center_1_se`` ... ``radius_se``, ``radius_lower``, ``radius_upper``
        Sandwich standard errors, and the radius's interval.
    ``p_center``, ``p_radius``, ``p_value``
        Wald tests against the reference, of centre, radius and both; NaN in the reference's row.
    ``p_adjusted``
        ``p_value`` after Bonferroni's correction for the number of comparisons.
    ``p_overall``
        The test that all conditions share centre and radius; the same in every row.

    Raises
    ------
    ValueError
        If the fit is penalised, or a condition is flat or has under five cells for each parameter.

    Examples
    --------
    >>> import numpy as np, scsrca
    >>> adata = scsrca.datasets.sphere(600, noise=0.05)
    >>> adata.obs["dose"] = np.repeat(["control", "drug"], 300)
    >>> adata.X[300:] *= 1.2
    >>> scsrca.tl.srca(adata)
    >>> scsrca.tl.compare_groups(adata, "dose")["radius"].round(1).tolist()
    [1.0, 1.2]
    """
    check_anndata(adata)
    check_level(level)
    groups = categories(adata, groupby)
    names = list(groups.categories)
    if len(names) < 2:
        raise ValueError(f"A comparison needs at least two groups, and obs[{groupby!r}] has {len(names)}.")
    if reference is not None and str(reference) not in map(str, names):
        raise KeyError(f"obs[{groupby!r}] has no group {reference!r}. Choose one of: {listing(names)}.")
    stored = load(adata, basis)
    if stored.params.get("penalty"):
        raise ValueError("The tests do not hold for a penalised fit. Refit with penalty=0.")
    if n_missing := int(groups.isna().sum()):
        warn(f"Left out {n_missing} cells that have no value in obs[{groupby!r}].")

    scores = project_cells(adata, stored, align(adata, stored))[0].scores
    estimates = [
        estimate_sphere(scores[groups.codes == i], f"group {name!r}") for i, name in enumerate(names)
    ]
    base = estimates[0 if reference is None else list(map(str, names)).index(str(reference))]
    parameters = parameter_names(scores.shape[1])
    rows = [
        {
            "n_cells": int(np.sum(groups.codes == i)),
            **dict(zip(parameters, estimate.values, strict=True)),
            **{f"{name}_se": se for name, se in zip(parameters, estimate.standard_errors, strict=True)},
            "radius_lower": estimate.values[-1] - estimate.margins(level)[-1],
            "radius_upper": estimate.values[-1] + estimate.margins(level)[-1],
            **{
                test: np.nan if estimate is base else equality_p_value([base, estimate], tested)
                for test, tested in _TESTS.items()
            },
        }
        for i, estimate in enumerate(estimates)
    ]
    table = pd.DataFrame(rows, index=pd.Index(names, name=groupby))
    table["p_adjusted"] = (table["p_value"] * (len(names) - 1)).clip(upper=1)
    table["p_overall"] = equality_p_value(estimates, slice(None))
    return table
