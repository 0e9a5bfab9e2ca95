"""Where each cell of a fit lies, in the two coordinates that every view starts from."""

from typing import NamedTuple

import numpy as np
from anndata import AnnData

from scsrca._adata.accessors import Key
from scsrca._adata.fits import find_fit
from scsrca._adata.results import read_angles, read_distance, read_dividing
from scsrca._stats.angles import to_unit_vectors
from scsrca._utils.types import Array

from ._figure import percent

# In radii.
_NEVER_STRAY = 2.5


class Places(NamedTuple):
    """A fit's angles, shape (cells, n_dims), and what else a picture of it needs.

    ``distance`` is from a circle's centre, in radii: ``None`` on a sphere, and if it was not saved.
    ``dividing`` is ``None`` if the fit does not say.
    """

    key: str
    angles: Array
    is_cycle: bool
    distance: Array | None
    dividing: Array | None

    @property
    def is_circle(self) -> bool:
        return self.angles.shape[1] == 1

    @property
    def coordinates(self) -> Array:
        """Longitude, and the first latitude or, on a circle, the distance: shape (cells, 2)."""
        if not self.is_circle:
            return self.angles[:, :2]
        distance = np.ones(len(self.angles)) if self.distance is None else self.distance
        return np.column_stack([self.angles, np.minimum(distance, self._rim)])

    @property
    def _rim(self) -> float:
        """The distance at which stray cells are drawn, since one of them would shrink the ring to a dot."""
        if self.distance is None:
            return np.inf
        is_stray = self.distance > max(_NEVER_STRAY, 1.25 * np.quantile(self.distance, 0.99))
        return max(1.25, 1.05 * self.distance[~is_stray].max())

    @property
    def stray_note(self) -> str:
        n_stray = 0 if self.distance is None else int(np.sum(self.distance > self._rim))
        return f"{n_stray:,} far cell{'s' * (n_stray > 1)} drawn at {self._rim:.1f} radii" if n_stray else ""

    @property
    def reach(self) -> float:
        """How far from a circle's centre a picture must go to hold the ring and every cell."""
        return max(1.25, 1.04 * float(self.coordinates[:, 1].max()))

    @property
    def resting_label(self) -> str:
        return "resting" if self.dividing is None else f"{percent(1 - self.dividing.mean())} resting"

    @property
    def note(self) -> str:
        """What the picture leaves out."""
        if self.is_circle and self.distance is None:
            return "no distances saved: fit again to see them"
        n_dims = self.angles.shape[1]
        return f"{n_dims}-sphere, seen along its 3 widest axes" if n_dims > 2 else ""

    def in_space(self, coordinates: Array) -> Array:
        """Return points of shape (n, 3): on the unit sphere, or in the plane of a circle."""
        if not self.is_circle:
            return to_unit_vectors(coordinates)
        in_plane = to_unit_vectors(coordinates[:, :1]) * coordinates[:, 1:]
        return np.column_stack([in_plane, np.zeros(len(in_plane))])


def read_places(adata: AnnData, basis: Key) -> Places:
    angles, key = read_angles(adata, basis), find_fit(adata, basis).key
    return Places(
        key=key,
        angles=angles,
        is_cycle=find_fit(adata, key).is_cycle,
        distance=read_distance(adata, key) if angles.shape[1] == 1 else None,
        dividing=read_dividing(adata, key) if find_fit(adata, key).tells_dividing else None,
    )
