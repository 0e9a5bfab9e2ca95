"""How the phases are spelled, and where they lie on the circle. 0 is division."""

from collections.abc import Iterable

import numpy as np

from scsrca._utils.types import Array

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


CYCLE = ("G0", "G0/G1", "G1", "G1/S", "S", "S/G2", "G2", "G2M", "M", "M/G1")
_UNLABELLED = {"", "NA", "NAN", "NONE", "UNKNOWN", "UNASSIGNED", "UNDECIDED", "UNLABELLED", "UNLABELED"}


def _squeeze(label: object) -> str:
    return str(label).upper().translate(str.maketrans("", "", "/-_. "))


_PHASE_BY_SPELLING = {_squeeze(phase): phase for phase in CYCLE}


def phase_of(label: object) -> str | None:
    """Return the entry of ``CYCLE`` that a label spells, if any."""
    return _PHASE_BY_SPELLING.get(_squeeze(label))


def is_unlabelled(label: object) -> bool:
    return _squeeze(label) in _UNLABELLED


def are_phases(labels: Iterable[object]) -> bool:
    phases = [phase_of(label) for label in labels if not is_unlabelled(label)]
    return bool(phases) and all(phases)


def cycle_rank(label: object) -> int:
    phase = phase_of(label)
    return len(CYCLE) if phase is None else CYCLE.index(phase)
