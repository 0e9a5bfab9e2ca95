"""Measure the structure of an embedding."""

from ._cluster_scores import cluster_scores
from ._compare import compare
from ._coranking import Coranking, coranking
from ._cyclic_order import CyclicOrder, cyclic_order
from ._phase_variance import phase_variance

__all__ = [
    "Coranking",
    "CyclicOrder",
    "cluster_scores",
    "compare",
    "coranking",
    "cyclic_order",
    "phase_variance",
]
