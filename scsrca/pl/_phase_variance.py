from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from scsrca import metrics
from scsrca._adata.accessors import Key, embedding_name, key_label
from scsrca._adata.results import SPHERE_OR_CYCLE, choose_basis

from ._colors import categorical_coloring
from ._figure import Drawn, Target, as_list, finish, panels, per_panel, set_title, tidy
from ._style import grey


def phase_variance(
    adata: AnnData,
    phase_key: Key = "phase",
    *,
    basis: Key | Sequence[Key] = SPHERE_OR_CYCLE,
    palette: Any = None,
    title: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Target = None,
    **kwargs: Any,
) -> Drawn:
    """Plot each phase's variance as a bar, with its bootstrap interval.

    Parameters
    ----------
    adata, phase_key
        As in :func:`scsrca.metrics.phase_variance`.
    basis
        One embedding, or several for a panel each, such as ``["srca", "X_pca"]``.
        By default ``"srca"``, or ``"cycle"`` if only that was fitted.
    palette, title, ax, show, return_fig, save
        As in :func:`sphere`.
    **kwargs
        Passed to :func:`scsrca.metrics.phase_variance`, such as ``order`` or ``level``.

    Returns
    -------
    As :func:`sphere`.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.srca(adata)
    >>> scsrca.pl.phase_variance(adata, show=False).get_ylabel()
    'Variance (rad²)'
    """
    bases = as_list(choose_basis(adata, basis))
    tables = [metrics.phase_variance(adata, phase_key, basis=name, **kwargs) for name in bases]
    colors = categorical_coloring(adata, phase_key, palette).palette or {}
    with panels(len(bases), ax, save, (1.4 + 0.75 * len(tables[0]), 3.4)) as axes:
        for panel, table, name, own_title in zip(
            axes, tables, bases, per_panel(title, len(axes)), strict=True
        ):
            _draw_bars(panel, table, colors)
            set_title(panel, own_title, f"Spread in {embedding_name(name)}")
            panel.set_xlabel(
                f"{key_label(phase_key)}; lines are {kwargs.get('level', 0.95):.0%} intervals",
                parse_math=False,
            )
        return finish(axes, show, return_fig, save, "phase_variance")


def _draw_bars(ax: Axes, table: pd.DataFrame, colors: dict[str, str]) -> None:
    places = np.arange(len(table))
    ax.bar(places, table["variance"], width=0.65, color=[colors[phase] for phase in table.index])
    ax.vlines(places, table["lower"], table["upper"], color=grey(0.15), linewidth=1.4)
    labels = [f"{phase}\nn = {n_cells:,}" for phase, n_cells in table["n_cells"].items()]
    ax.set_xticks(places, labels, parse_math=False)
    ax.set_ylabel(f"Variance ({table.attrs['unit']})", parse_math=False)
    tidy(ax)
