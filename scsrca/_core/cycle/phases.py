"""Where the phases lie on the circle. 0 is division."""

import numpy as np

from scsrca._common import Array

PHASE_STARTS = {"G1": 0.0, "S": float(np.radians(150)), "G2M": float(np.radians(250))}
STAGE_STARTS = {
    "G1": PHASE_STARTS["G1"],
    "G1/S": float(np.radians(110)),
    "S": PHASE_STARTS["S"],
    "G2": PHASE_STARTS["G2M"],
    "M": float(np.radians(310)),
}
# Where a gene said to peak in a phase is taken to peak, in degrees.
PHASE_PEAKS = {"M/G1": 50, "G1": 80, "G1/S": 130, "S": 190, "G2": 280, "G2M": 300, "M": 330}


def phase_codes(positions: Array) -> Array:
    """Return the index in ``PHASE_STARTS`` of each position in [0, 2 pi)."""
    return np.searchsorted(list(PHASE_STARTS.values()), positions, side="right") - 1


def stage_codes(positions: Array) -> Array:
    """Return the index in ``STAGE_STARTS`` of each position in [0, 2 pi)."""
    return np.searchsorted(list(STAGE_STARTS.values()), positions, side="right") - 1


def as_plane(peaks: Array) -> Array:
    return np.column_stack([peaks.real, peaks.imag])


def contrast_axes(peaks: Array) -> Array:
    """Return an orthonormal basis of the centred peaks: d x 2, or d x 1 if there are only two phases."""
    directions, strengths, _ = np.linalg.svd(as_plane(peaks - peaks.mean()), full_matrices=False)
    return directions[:, strengths > 1e-8 * strengths[0]]


def spans_plane(peaks: Array) -> bool:
    """Tell whether the peaks point in two clearly different directions, opposite ones being the same."""
    smaller, larger = np.linalg.eigvalsh(as_plane(peaks).T @ as_plane(peaks))
    return bool(smaller > 0.02 * larger)
