from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from scsrca._adata.accessors import Key, key_label
from scsrca._adata.columns import Mask, gene_names
from scsrca._adata.features import gene_holder, genes_of
from scsrca._adata.fits import FitSlots
from scsrca._adata.inherited import inherited_source
from scsrca._adata.results import check_cycle
from scsrca._adata.stored import load
from scsrca._genes.markers.table import packaged_table
from scsrca._genes.names import best_columns
from scsrca._genes.phases import phase_codes
from scsrca._genes.spelling import spell
from scsrca._matrix.matrix import Matrix
from scsrca._stats.smoothing import default_bandwidth, smoothed_z_scores
from scsrca._utils.types import Array

from ._cycle_axis import POSITION_LABEL, mark_phases_above, tick_full_turn
from ._figure import Drawn, Target, check_bandwidth, finish, panels, set_title
from ._style import missing_color
from ._trend_data import gene_list, read_trend_data

_SHOWN_MARKERS, _NAMED_ROWS = 40, 80
_MIN_CELLS = 10


def cycle_heatmap(
    adata: AnnData,
    genes: Key | Sequence[Key] | None = None,
    *,
    basis: Key = "cycle",
    mask_obs: Mask = None,
    layer: Key | None = None,
    use_raw: bool | None = None,
    gene_symbols: Key | None = None,
    bandwidth: float | None = None,
    cmap: str | Colormap = "RdBu_r",
    title: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Target = None,
) -> Drawn:
    """Plot genes along the cycle as a heat map, smoothed over dividing cells and ordered by their peaks.

    Each gene is scaled by its spread between cells, so one that ignores the cycle stays pale. Stretches of
    the cycle without cells are grey. The markers placed the cells, so their waves are no evidence of a cycle.

    Parameters
    ----------
    adata
        Holds a result of :func:`scsrca.tl.cell_cycle`.
    genes
        The genes, such as the first of :func:`scsrca.tl.periodic_genes`. By default 40 of the fit's
        markers, the clearest of each phase. Of more than 80 genes, only some are named.
    basis, mask_obs, layer, use_raw, gene_symbols
        As in :func:`gene_trends`.
    bandwidth
        Standard deviation of the smoothing, in degrees. By default 8 to 30, less for more cells.
    cmap, title, ax, show, return_fig, save
        As in :func:`sphere`.

    Returns
    -------
    As :func:`sphere`.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.cell_cycle(adata)
    >>> ax = scsrca.pl.cycle_heatmap(adata, ["TOP2A", "CDC6"], show=False)
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['CDC6', 'TOP2A']
    """
    key = check_cycle(adata, basis)
    check_bandwidth(bandwidth)
    if genes is None:
        labels = _markers(adata, key, inherited_source(adata, key, layer, use_raw).use_raw, gene_symbols)
        gene_symbols = None
    else:
        labels = {gene: key_label(gene) for gene in gene_list(genes)}
    keys = list(labels)

    def smooth(matrix: Matrix, position: Array) -> Array:
        return smoothed_z_scores(matrix, position, bandwidth or default_bandwidth(len(position)))

    data = read_trend_data(adata, keys, key, mask_obs, layer, use_raw, gene_symbols, _MIN_CELLS, smooth)
    waves = data.values

    rows, subject = np.arange(len(keys)), ""
    if genes is None:
        rows = _clearest(waves)
        subject = f"{len(rows)} of {len(keys)} markers" if len(rows) < len(keys) else "Markers"
    rows = rows[np.argsort(np.nanargmax(waves[:, rows], axis=0), kind="stable")]
    named = np.arange(0, len(rows), -(-len(rows) // _NAMED_ROWS))
    limit = max(1.0, np.nanquantile(np.abs(waves[:, rows]), 0.99))

    with panels(1, ax, save, (5.4, max(2.4, 1.2 + 0.135 * len(named)))) as [panel]:
        image = panel.imshow(
            waves[:, rows].T,
            cmap=colormaps.get_cmap(cmap).with_extremes(bad=missing_color()),
            vmin=-limit,
            vmax=limit,
            extent=(-0.5, 360.5, len(rows) - 0.5, -0.5),
            aspect="auto",
            interpolation="nearest",
        )
        names = [labels[keys[row]] for row in rows[named]]
        panel.set_yticks(named, names, parse_math=False, size="x-small" if len(names) > 15 else "medium")
        panel.tick_params(axis="y", length=0)
        panel.grid(False)
        tick_full_turn(panel, f"{POSITION_LABEL} ({data.description})")
        mark_phases_above(panel)
        bar = panel.figure.colorbar(image, ax=panel, shrink=min(1, 15 / len(named) + 0.1), pad=0.03)
        bar.set_label("Smoothed z-score")
        set_title(panel, title, subject, pad=20)
        return finish([panel], show, return_fig, save, "cycle_heatmap")


def _markers(adata: AnnData, key: str, use_raw: bool, gene_symbols: Key | None) -> dict[Key, str]:
    """Return the fit's markers as the data name them, with their labels. ``concat`` drops the fit's list."""
    markers = load(adata, key).genes if FitSlots(adata, key).has_model else packaged_table()["human_symbol"]
    holder = gene_holder(adata, use_raw)
    known = genes_of(holder)
    is_single = ~known.names.duplicated(keep=False)
    found = [best_columns(hits) for hits in known.hits(spell(list(markers)))]
    columns = [best[0] for best in found if len(best) == 1 and is_single[best[0]]]
    if not columns:
        raise ValueError("adata holds none of the fit's markers any more. Pass genes=, or use_raw=True.")
    return dict(zip(known.names[columns], gene_names(holder, gene_symbols)[columns], strict=True))


def _clearest(waves: Array) -> Array:
    """Return the columns with the largest waves, taking turns between the phases in which they peak."""
    by_size = np.argsort(-np.nanvar(waves, axis=0), kind="stable")
    phases = phase_codes(np.radians(np.nanargmax(waves[:, by_size], axis=0)))
    rank_in_phase = pd.Series(phases).groupby(phases).cumcount().to_numpy()
    return by_size[np.argsort(rank_in_phase, kind="stable")[:_SHOWN_MARKERS]]
