"""Plots."""

from ._coranking import coranking
from ._cycle_density import cycle_density
from ._cycle_heatmap import cycle_heatmap
from ._cycle_shares import cycle_shares
from ._gene_trends import gene_trends
from ._globe import globe
from ._n_dims import n_dims
from ._phase_variance import phase_variance
from ._sphere import sphere

__all__ = [
    "coranking",
    "cycle_density",
    "cycle_heatmap",
    "cycle_shares",
    "gene_trends",
    "globe",
    "n_dims",
    "phase_variance",
    "sphere",
]
