"""Give markers that come with a phase only the best angle that we know for them."""

import numpy as np

from scsrca._common import Array
from scsrca._core.cycle.phases import PHASE_PEAKS

from .marker_table import packaged_table
from .markers import Markers

# The usual "S" list is that of the replication genes, which rise in late G1 and peak as S begins.
_TWO_LIST_PEAKS = {"G1/S": 150, "S": 150, "G2": 300, "G2M": 300, "M": 300}
# A list is taken for transcripts that we know if this many, and this share, are ours and agree in phase.
_LEAST_KNOWN, _LEAST_KNOWN_SHARE, _MOST_DEGREES = 15, 0.5, 90
# A marker that we do not know is taken to fall at rest about as a typical one does.
_FULL_DROP, _UNKNOWN_DROP = 3.0, 2.0


def timed(markers: Markers) -> Markers:
    """Sharpen phases into angles. A given angle is never changed; known genes of weight 0 are left out."""
    by_phase, peaks = ~markers.has_angle, markers.peaks.copy()
    lists = set(markers.phases)
    if by_phase.all() and len(lists) == len({_TWO_LIST_PEAKS.get(phase) for phase in lists} - {None}) == 2:
        turns = [_TWO_LIST_PEAKS[phase] - PHASE_PEAKS[phase] for phase in markers.phases]
        peaks *= np.exp(1j * np.radians(turns))

    rows = packaged_table().iloc[markers.table_rows]
    directions = np.exp(1j * np.radians(rows["peak_degrees"].to_numpy()))
    agrees = np.abs(np.angle(peaks * directions.conj(), deg=True)) <= _MOST_DEGREES
    is_known = by_phase & (markers.table_rows >= 0) & agrees
    if is_known.sum() >= max(_LEAST_KNOWN, _LEAST_KNOWN_SHARE * len(peaks)):
        weights = rows["weight"].to_numpy()
        peaks = np.where(
            is_known, markers.weights * weights * directions, peaks * np.median(weights[is_known])
        )
    return markers._replace(peaks=peaks).keep(peaks != 0)


def specificity(markers: Markers) -> Array:
    """Return how far each marker should fall at rest, as a share of the most that any does."""
    drops = packaged_table("cell_cycle_reference").set_index("human_symbol")["drop"]
    known = packaged_table()["human_symbol"].map(drops).fillna(0).to_numpy()[markers.table_rows]
    return np.clip(np.where(markers.table_rows >= 0, known, _UNKNOWN_DROP) / _FULL_DROP, 0.05, 1)
