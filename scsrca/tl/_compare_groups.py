import pandas as pd
from anndata import AnnData

from scsrca._adata.accessors import Key, key_label
from scsrca._adata.columns import categories, check_anndata
from scsrca._adata.fits import find_fit
from scsrca._adata.groups import reference_code, warn_if_ungrouped
from scsrca._adata.placing import align, project_cells
from scsrca._adata.results import SPHERE_OR_CYCLE, choose_basis
from scsrca._adata.stored import load
from scsrca._core.inference import equality_p_values, estimate_sphere, parameter_names
from scsrca._utils.checks import check_level


def compare_groups(
    adata: AnnData,
    groupby: Key,
    *,
    basis: Key = SPHERE_OR_CYCLE,
    reference: object = None,
    level: float = 0.95,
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
        The ``key_added`` of the fit. By default ``"srca"``, or ``"cycle"`` if only that was fitted.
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
        Tests against the reference, of centre, radius and both; NaN in the reference's row. Each is a
        Wald test that a score test must confirm.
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
    base = reference_code(groups, groupby, reference)
    stored = load(adata, find_fit(adata, choose_basis(adata, basis)).key)
    if stored.params.get("penalty"):
        raise ValueError("The tests do not hold for a penalised fit. Refit with penalty=0.")
    warn_if_ungrouped(groups, groupby)

    scores = project_cells(adata, stored, align(adata, stored))[0].scores
    members = [scores[groups.codes == i] for i in range(len(names))]
    estimates = [
        estimate_sphere(points, f"group {name!r}") for points, name in zip(members, names, strict=True)
    ]
    parameters, index = parameter_names(scores.shape[1]), pd.Index(names, name=key_label(groupby))
    table = pd.DataFrame({"n_cells": [len(points) for points in members]}, index=index)
    table[parameters] = [estimate.values for estimate in estimates]
    table[[f"{name}_se" for name in parameters]] = [estimate.standard_errors for estimate in estimates]
    margins = [estimate.margins(level)[-1] for estimate in estimates]
    table["radius_lower"], table["radius_upper"] = table["radius"] - margins, table["radius"] + margins
    tests = pd.DataFrame(
        {} if i == base else equality_p_values([members[base], members[i]], [estimates[base], estimates[i]])
        for i in range(len(names))
    )
    table[["p_center", "p_radius", "p_value"]] = tests[["center", "radius", "both"]].to_numpy()
    table["p_adjusted"] = (table["p_value"] * (len(names) - 1)).clip(upper=1)
    table["p_overall"] = equality_p_values(members, estimates)["both"]
    return table
