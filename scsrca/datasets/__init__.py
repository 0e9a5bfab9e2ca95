"""Real and simulated data."""

from ._downloads import gtex, intestine, tumor_4i
from ._packaged import cell_cycle_markers, leng2015
from ._shapes import orthogonal_loops, plane, sphere, torus, triple_torus
from ._simulate_cycle import simulate_cycle

__all__ = [
    "cell_cycle_markers",
    "gtex",
    "intestine",
    "leng2015",
    "orthogonal_loops",
    "plane",
    "simulate_cycle",
    "sphere",
    "torus",
    "triple_torus",
    "tumor_4i",
]
