"""Decide which comparisons can be tested, test them, and say why the others cannot be."""

import numpy as np

from scsrca._genes.phases import PHASE_STARTS
from scsrca._stats.cycle_change import Feature, cycle_features, p_values
from scsrca._stats.design import Design, confounding, has_replicates
from scsrca._utils.messages import listing, warn
from scsrca._utils.types import Array

from .layout import Layout

_TOO_FEW = "too few samples for a test"
_CONFOUNDED = "no test: the covariates are confounded with the groups"
_NEARLY_CONFOUNDED = 0.8


def run_tests(
    layout: Layout, position: Array, dividing: Array, covariates: dict[str, Array], trend: bool
) -> tuple[Array, list[str]]:
    """Return each row's p-value and note. A comparison that no type can part from a covariate is refused."""
    samples, everyone = layout.samples, np.arange(layout.n_groups)
    features = cycle_features(
        position[samples.cells], dividing[samples.cells], samples.of_cell, list(PHASE_STARTS.values())
    )
    columns = np.hstack([np.empty((len(samples.donors), 0)), *covariates.values()])
    design = Design(samples.donors, samples.groups, columns)
    others = np.delete(everyone, layout.base)
    compared = [everyone] if trend else [np.array([layout.base, other]) for other in others]

    shape = len(layout.labels) // layout.n_groups, len(compared)
    found, remarks = np.full(shape, np.nan), np.full(shape, "", object)
    for kind in range(shape[0]):
        own = samples.types == kind
        found[kind], remarks[kind] = _test_type([f.only(own) for f in features], design.only(own), compared)
    for groups, column in zip(compared, remarks.T, strict=True):
        if set(column) - {_TOO_FEW} == {_CONFOUNDED}:
            members = (samples.types == list(column).index(_CONFOUNDED)) & np.isin(samples.groups, groups)
            _refuse(covariates, design, members, [layout.group_name(group) for group in groups])
    if (lacking := np.all(remarks == _TOO_FEW, axis=0)).any():
        names = listing([layout.group_name(group) for group in (everyone if trend else others[lacking])])
        warn(
            f"Too few samples: {names} cannot reach significance, however large the change. A test takes two "
            "samples in each group, or three groups for a trend, and one more sample for each column of "
            "covariates. The shares still describe the groups."
        )
    if trend:
        notes = ["; ".join(filter(None, ["trend over all groups", remark])) for remark in remarks[:, 0]]
        return np.repeat(found, layout.n_groups), list(np.repeat(notes, layout.n_groups))
    return (
        np.insert(found, layout.base, np.nan, axis=1).ravel(),
        list(np.insert(remarks, layout.base, "reference", axis=1).ravel()),
    )


def _test_type(features: list[Feature], design: Design, compared: list[Array]) -> tuple[Array, list[str]]:
    members = [np.flatnonzero(np.isin(design.groups, groups)) for groups in compared]
    lost = np.array(
        [confounding(part) if has_replicates(part) else np.nan for part in map(design.only, members)]
    )
    found = np.full(len(compared), np.nan)
    found[lost < 1] = p_values(features, design, [members[i] for i in np.flatnonzero(lost < 1)])
    return found, [
        _remark(p_value, share, any(feature.sums.only(own).vary for feature in features), design.only(own))
        for p_value, share, own in zip(found, lost, members, strict=True)
    ]


def _remark(p_value: float, lost: float, cells_vary: bool, design: Design) -> str:
    if lost == 1:
        return _CONFOUNDED
    if np.isnan(p_value):
        return _TOO_FEW if cells_vary or np.isnan(lost) else "no test: the cells of the groups are all alike"
    if lost > _NEARLY_CONFOUNDED:
        return (
            f"the covariates are nearly confounded with the groups: they take {lost:.0%} of the information"
        )
    if n_unused := np.sum(~design.is_used):
        return f"the paired test leaves out {n_unused} unpaired sample(s), all of one group"
    return ""


def _refuse(covariates: dict[str, Array], design: Design, members: Array, groups: list[str]) -> None:
    alone = [
        name
        for name, columns in covariates.items()
        if confounding(design._replace(covariates=columns).only(members)) == 1
    ]
    subject = f"covariate {alone[0]!r} is" if alone else f"covariates {listing(covariates)} are together"
    raise ValueError(
        f"The {subject} confounded with the groups {listing(groups)}: no test can tell the two apart. Drop "
        "a covariate, and read the result as the effect of both, or add samples that share its values "
        "across the groups."
    )
