"""Give markers that come with a phase only the best timing that we know for them."""

import numpy as np

from scsrca._genes.mixed_species import CellsToFit
from scsrca._genes.names import Genes
from scsrca._genes.phases import PHASE_PEAKS
from scsrca._genes.species import is_vertebrate
from scsrca._stats.angles import TURN
from scsrca._utils import log
from scsrca._utils.messages import warn

from .matching import Markers, SoughtMarkers, match_markers
from .parsing import MIN_OWN_MARKERS, MarkerInput
from .table import packaged_table

# The usual "S" list is that of the replication genes, which rise in late G1 and peak as S begins.
_TWO_LIST_PEAKS = {"G1/S": 150, "S": 150, "G2": 300, "G2M": 300, "M": 300}
# A list is taken for transcripts that we know if this many, and this share, are ours and agree in phase.
_LEAST_KNOWN, _LEAST_KNOWN_SHARE, _MOST_DEGREES = 15, 0.5, 90
_NARROWEST = 1 + 1e-9


def timed_markers(genes: Genes, markers: MarkerInput | SoughtMarkers, cells: CellsToFit) -> Markers:
    """Match markers to the genes, and sharpen phases into angles. A given angle is never changed."""
    found = match_markers(genes, markers, cells)
    log.detail(f"species: {found.species}")
    _check_spread(found)
    if are_two_lists := _are_two_lists(found):
        turns = [_TWO_LIST_PEAKS[phase] - PHASE_PEAKS[phase] for phase in found.phases]
        found = found._replace(peaks=found.peaks * np.exp(1j * np.radians(turns)))
    # Our timing is from mammals, and no better than what a fly's or worm's own lists say.
    known = _with_our_timing(found) if is_vertebrate(found.species) else None
    if not are_two_lists:
        return known or found
    if known is None:
        log.notice(
            "Two lists of markers give one contrast, so the way round the cycle rests on both being lowest "
            "in G1. Markers of a third phase, such as histones for S, make it surer."
        )
        return found
    log.notice(
        "These are the usual S and G2M genes, which alone tell G1 from S poorly, so the packaged markers "
        "were added. To use just yours, pass their rows of scsrca.datasets.cell_cycle_markers()."
    )
    return match_markers(genes, None, cells).joined(known.keep(known.table_rows < 0))


def _check_spread(markers: Markers) -> None:
    """Warn about given angles that leave most of the circle empty, as fractions of the cycle would."""
    leading = markers.keep(markers.has_angle & (markers.weights > 0))
    if markers.is_packaged or len(leading.peaks) < MIN_OWN_MARKERS:
        return
    angles = np.sort(np.angle(leading.peaks))
    if TURN - np.diff(angles, append=angles[0] + TURN).max() <= _NARROWEST:
        warn(
            "The markers' peaks all lie within one radian, so they hardly tell the phases apart. Peaks are "
            "radians from division, up to 2 pi: if yours are fractions of the cycle, multiply them by 2 pi."
        )


def _are_two_lists(markers: Markers) -> bool:
    angles = [_TWO_LIST_PEAKS.get(phase) for phase in set(markers.phases)]
    return not markers.has_angle.any() and sorted(angles, key=str) == sorted(set(_TWO_LIST_PEAKS.values()))


def _with_our_timing(markers: Markers) -> Markers | None:
    """Return the markers with the packaged peaks, if they are mostly genes that we know in those phases."""
    rows = packaged_table().iloc[markers.table_rows]
    directions, weights = np.exp(1j * np.radians(rows["peak_degrees"].to_numpy())), rows["weight"].to_numpy()
    agrees = np.abs(np.angle(markers.peaks * directions.conj(), deg=True)) <= _MOST_DEGREES
    is_known = ~markers.has_angle & (markers.table_rows >= 0) & agrees
    leads = is_known & (weights > 0)
    if leads.sum() < _LEAST_KNOWN or is_known.mean() < _LEAST_KNOWN_SHARE:
        return None
    ours = markers.weights * weights * directions
    peaks = np.where(is_known, ours, markers.peaks * np.median(weights[leads]))
    return markers._replace(peaks=peaks, weights=np.abs(peaks))
