"""Tools: fit spheres to an AnnData and analyse them."""

from ._cell_cycle import cell_cycle
from ._compare_cycle import compare_cycle
from ._compare_groups import compare_groups
from ._orient import orient
from ._periodic_genes import periodic_genes
from ._project import project
from ._proliferation import proliferation
from ._select_n_dims import select_n_dims
from ._srca import srca

__all__ = [
    "cell_cycle",
    "compare_cycle",
    "compare_groups",
    "orient",
    "periodic_genes",
    "project",
    "proliferation",
    "select_n_dims",
    "srca",
]
