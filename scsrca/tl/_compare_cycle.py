from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._adata.accessors import Key, key_label
from scsrca._adata.columns import categories
from scsrca._adata.fits import FitSlots, find_fit
from scsrca._adata.groups import read_groups, read_samples, reference_code, warn_if_ungrouped
from scsrca._adata.results import check_cycle, read_dividing, read_position
from scsrca._cycle.evidence import SIGNIFICANCE
from scsrca._genes.phases import PHASE_STARTS
from scsrca._stats.cycle_change import cycle_change_p_value, pair_samples
from scsrca._stats.shares import share_of_cells, share_of_samples
from scsrca._utils.checks import check_level
from scsrca._utils.messages import listing, warn
from scsrca._utils.types import Array


class _Cells(NamedTuple):
    """Arrays of shape (cells,). Groups and samples are numbered, and -1 is no group."""

    position: Array
    dividing: Array
    groups: Array
    samples: Array


class _Test(NamedTuple):
    p_value: float = np.nan
    n_pairs: int = 0
    note: str = ""
    lacks_samples: bool = False


def compare_cycle(
    adata: AnnData,
    groupby: Key,
    *,
    sample_key: Key | None = None,
    reference: object = None,
    basis: Key = "cycle",
    level: float = 0.95,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Tabulate who divides and in which phase, by group, and test each group against a reference.

    **Samples are the replicates, not cells**, so there is a p-value only with ``sample_key``. It comes from
    relabelling the samples, and needs at least 4 against 4, 3 against 5, or 6 donors in both groups to
    fall below 0.05. With fewer there is a warning. :doc:`/comparing` has the method, its level and power.

    Parameters
    ----------
    adata
        Holds a result of :func:`cell_cycle`, fitted on all groups together.
    groupby
        The column of ``obs`` with the conditions or cell types. Cells without one are left out.
    sample_key
        The column of ``obs`` with the donor, animal or culture. A name that occurs in both groups of a
        comparison is one donor, whose two samples are paired. Some donors may be paired and others not.
    reference
        The group that the others are compared with; by default the first.
    basis
        The ``key_added`` of the fit.
    level
        Confidence level of the intervals. ``1 - level`` is the significance that the warning refers to.
    random_state
        Seed for the relabellings, of which 10,000 are drawn if there are more.

    Returns
    -------
    A row for each group, with these columns:

    ``n_cells``, ``n_samples``, ``n_pairs``
        Its cells, its samples, and the donors that it shares with the reference.
    ``dividing``, ``G1``, ``S``, ``G2M``, each also with ``_lower`` and ``_upper``
        Shares of all its cells, with intervals. Resting cells count as G1. With ``sample_key`` a share is
        the mean of the samples' shares. Without, the interval knows only the noise of counting cells.
    ``p_value``, ``p_adjusted``
        The test for any change in the distribution round the cycle, rest included, and its Bonferroni
        correction for the number of comparisons. NaN in the reference's row.
    ``note``
        Why a value is missing, or what limits it.

    Raises
    ------
    ValueError
        If ``basis`` is no cell-cycle fit, a sample is in no group, or a cell is in no sample.

    Examples
    --------
    >>> import numpy as np, scanpy as sc, scsrca
    >>> cells = scsrca.datasets.simulate_cycle(1600, 500)
    >>> cells.obs["drug"] = np.repeat(["none", "arrest"], 800)
    >>> cells.obs["dish"] = np.repeat(range(8), 200)
    >>> adata = cells[(cells.obs["drug"] == "none") | (cells.obs["phase"] == "G1")].copy()
    >>> sc.pp.normalize_total(adata)
    >>> sc.pp.log1p(adata)
    >>> scsrca.tl.cell_cycle(adata)
    >>> table = scsrca.tl.compare_cycle(adata, "drug", sample_key="dish", reference="none")
    >>> table["p_value"].round(3).to_dict()
    {'arrest': 0.029, 'none': nan}
    """
    check_level(level)
    key = check_cycle(adata, basis)
    groups = read_groups(adata, groupby)
    base = reference_code(groups, groupby, reference)
    samples = np.zeros(adata.n_obs, int) if sample_key is None else read_samples(adata, sample_key, groups)
    warn_if_ungrouped(groups, groupby)
    cells = _Cells(read_position(adata, key), read_dividing(adata, key), groups.codes, samples)
    phase = categories(adata, f"{key}_phase")
    kinds = {"dividing": cells.dividing} | {name: np.asarray(phase == name) for name in PHASE_STARTS}
    has_samples, knows_rest = sample_key is not None, find_fit(adata, key).tells_dividing

    lacks_cycle = FitSlots(adata, key).has_model and float(adata.uns[key].get("p_value", 0)) > SIGNIFICANCE
    if lacks_cycle:
        warn("The fit found no evidence of a cell cycle, so differences in position and phase may be noise.")

    rows, tests = [], []
    for code in range(len(groups.categories)):
        members = cells.groups == code
        n_samples = len(np.unique(samples[members]))
        test = _test(cells, base, code, 1 - level, random_state) if has_samples and code != base else _Test()
        notes = {
            "reference": has_samples and code == base,
            "no sample_key: no test, and intervals take cells as independent": not has_samples,
            "one sample: no intervals": has_samples and n_samples == 1,
            "no dividing cells": not cells.dividing[members].any(),
            "this fit does not say which cells divide: run tl.cell_cycle again": not knows_rest,
            "the fit found no evidence of a cycle": lacks_cycle,
            test.note: bool(test.note),
        }
        tests.append(test)
        rows.append(
            {
                "n_cells": int(members.sum()),
                "n_samples": n_samples if has_samples else np.nan,
                "n_pairs": test.n_pairs if has_samples else np.nan,
                **_shares(kinds, members, samples if has_samples else None, level),
                "p_value": test.p_value,
                "p_adjusted": np.minimum(test.p_value * (len(groups.categories) - 1), 1),
                "note": "; ".join(note for note, applies in notes.items() if applies),
            }
        )
    table = pd.DataFrame(rows, index=pd.Index(list(groups.categories), name=key_label(groupby)))
    if not knows_rest:
        table[["dividing", "dividing_lower", "dividing_upper"]] = np.nan
    if len(lacking := table.index[[test.lacks_samples for test in tests]]):
        warn(
            f"Too few samples: {listing(lacking)} cannot reach significance (p < {1 - level:.3g}) against "
            f"{str(table.index[base])!r}, however large the change. For p < 0.05 it takes 4 samples against "
            "4, 3 against 5, or 6 donors that are in both groups. The shares still describe the groups."
        )
    return table


def _shares(kinds: dict[str, Array], members: Array, samples: Array | None, level: float) -> dict[str, float]:
    columns: dict[str, float] = {}
    for name, is_kind in kinds.items():
        if samples is None:
            share = share_of_cells(int(is_kind[members].sum()), int(members.sum()), level)
        else:
            n_cells, n_hits = np.bincount(samples[members]), np.bincount(samples[members], is_kind[members])
            share = share_of_samples(n_hits[n_cells > 0], n_cells[n_cells > 0], level)
        columns |= {name: share.value, f"{name}_lower": share.lower, f"{name}_upper": share.upper}
    return columns


def _test(cells: _Cells, base: int, other: int, significance: float, random_state: int | None) -> _Test:
    in_base, in_other = cells.groups == base, cells.groups == other
    design = pair_samples(cells.samples[in_base], cells.samples[in_other])
    n_pairs, smallest = len(design.pairs), design.smallest_p_value
    if smallest == 1:
        return _Test(np.nan, n_pairs, "too few samples for a test", lacks_samples=True)
    used = in_base | in_other
    numbers = 2 * cells.samples + in_other
    rng = np.random.default_rng(random_state)
    p_value = cycle_change_p_value(cells.position[used], cells.dividing[used], numbers[used], design, rng)
    if np.isnan(p_value):
        return _Test(p_value, n_pairs, "no test: the cells of both groups are all alike")
    lacks_samples = smallest >= round(significance, 12)
    notes = [f"too few samples: p cannot fall below {smallest:.2g}"] * lacks_samples
    if len(design.singles) and not (len(design.only_first) and len(design.only_second)):
        notes.append(f"the test leaves out {len(design.singles)} unpaired sample(s), all of one group")
    return _Test(p_value, n_pairs, "; ".join(notes), lacks_samples)
