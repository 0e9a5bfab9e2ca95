"""Match the packaged markers, or a user's, to the genes of an AnnData."""

import re
from collections import Counter
from collections.abc import Mapping
from importlib.resources import files
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from scsrca._common import Array, listing
from scsrca._core.angles import TURN, wrap_positive
from scsrca._core.cycle.phases import PHASE_PEAKS, PHASE_STARTS, phase_codes, spans_plane

from .phases import cycle_rank, phase_of

MarkerInput: TypeAlias = Mapping[str, Any] | pd.Series | pd.DataFrame | None

_MIN_OWN, _MIN_PACKAGED, _MIN_EACH_SIDE = 3, 10, 3
_NAME_COLUMNS = ["human_symbol", "mouse_symbol", "other_symbols", "human_id", "mouse_id"]


class Markers(NamedTuple):
    """Matched genes, in the order of the table, so that nothing depends on the data's order of genes."""

    columns: Array
    peaks: Array
    phases: Array
    offered: Counter[str]
    is_packaged: bool

    def keep(self, mask: Array) -> "Markers":
        return self._replace(columns=self.columns[mask], peaks=self.peaks[mask], phases=self.phases[mask])

    def check_enough(self, condition: str, mend: str) -> None:
        """Refuse markers that cannot span a circle, with their count for each phase."""
        found = Counter(map(str, self.phases))
        n_early = found["G1/S"] + found["S"]
        n_late = found["G2"] + found["G2M"] + found["M"]
        if self.is_packaged:
            need = f"{_MIN_PACKAGED}, with {_MIN_EACH_SIDE} each from G1/S to S and from G2 to M"
            enough = len(self.peaks) >= _MIN_PACKAGED and min(n_early, n_late) >= _MIN_EACH_SIDE
        else:
            need = f"{_MIN_OWN}, from at least two phases that are not opposite"
            enough = len(self.peaks) >= _MIN_OWN and spans_plane(self.peaks)
        if not enough:
            counts = ", ".join(
                f"{p}: {found[p]} of {self.offered[p]}" for p in sorted(self.offered, key=cycle_rank)
            )
            raise ValueError(
                f"Too few cell-cycle markers {condition} ({counts}). A circle needs {need}. {mend}"
            )


def packaged_table() -> pd.DataFrame:
    with files("scsrca").joinpath("_data", "cell_cycle_markers.tsv").open(encoding="utf-8") as file:
        return pd.read_csv(file, sep="\t", comment="#", keep_default_na=False)


def _spelling(name: object) -> str:
    """Drop case and an Ensembl id's version."""
    return re.sub(r"^(ENS[A-Z]*\d+)\.\d+$", r"\1", str(name).strip().upper())


def _packaged() -> list[tuple[set[str], complex, str]]:
    return [
        (
            {_spelling(name) for column in _NAME_COLUMNS for name in row[column].split()},
            row["weight"] * np.exp(1j * np.radians(row["peak_degrees"])),
            row["phase"],
        )
        for row in packaged_table().to_dict("records")
    ]


def _pairs(markers: MarkerInput) -> list[tuple[Any, Any]]:
    """Return (gene, phase or angle) from any of the accepted forms."""
    if isinstance(markers, pd.DataFrame):
        if {"human_symbol", "peak_degrees"} <= set(markers.columns):
            return list(zip(markers["human_symbol"], np.radians(markers["peak_degrees"]), strict=True))
        if value := next((name for name in ("peak", "angle", "phase") if name in markers.columns), None):
            return list(zip(markers.get("gene", markers.index), markers[value], strict=True))
    elif isinstance(markers, Mapping | pd.Series):
        pairs: list[tuple[Any, Any]] = []
        for key, value in markers.items():
            pairs += [(gene, key) for gene in value] if pd.api.types.is_list_like(value) else [(key, value)]
        return pairs
    raise ValueError(
        "markers must say when each gene peaks: {gene: phase or angle}, {phase: [genes]}, or a DataFrame "
        "of genes with a column 'peak' (radians) or 'phase'."
    )


def _angle(gene: object, timing: Any) -> float:
    if isinstance(timing, Real) and abs(float(timing)) <= TURN + 1e-6:
        return float(timing)
    if (phase := phase_of(timing)) in PHASE_PEAKS:
        return float(np.radians(PHASE_PEAKS[str(phase)]))
    raise ValueError(
        f"The marker {gene!r} is said to peak at {timing!r}. Give an angle in radians, from 0 to 2 pi, "
        f"or one of the phases {listing(PHASE_PEAKS)}."
    )


def _own(markers: MarkerInput, present: set[str]) -> list[tuple[set[str], complex, str]]:
    """Collect a user's markers. One that the data lack is sought under its other names in our table."""
    synonyms = {name: names for names, _, _ in _packaged() for name in names}
    timings: dict[str, list[tuple[float, str | None]]] = {}
    for gene, timing in _pairs(markers):
        timings.setdefault(_spelling(gene), []).append((_angle(gene, timing), phase_of(timing)))
    entries = []
    for name, listed in sorted(timings.items()):
        peak = complex(np.mean([np.exp(1j * angle) for angle, _ in listed]))
        by_angle = list(PHASE_STARTS)[int(phase_codes(wrap_positive(np.array(np.angle(peak)))))]
        entries.append(
            ({name} if name in present else synonyms.get(name, {name}), peak, listed[0][1] or by_angle)
        )
    return entries


def match_markers(names: pd.Index, markers: MarkerInput) -> Markers:
    spellings = [_spelling(name) for name in names]
    entries = _packaged() if markers is None else _own(markers, set(spellings))
    entry_of = {name: i for i, (entry_names, _, _) in enumerate(entries) for name in entry_names}
    hits = sorted((entry_of[name], name, column) for column, name in enumerate(spellings) if name in entry_of)
    found = Markers(
        np.array([column for _, _, column in hits], int),
        np.array([entries[i][1] for i, _, _ in hits], complex),
        np.array([entries[i][2] for i, _, _ in hits], str),
        Counter(phase for _, _, phase in entries),
        markers is None,
    )
    found.check_enough(
        "match the gene names",
        "Use all genes and not just the variable ones, name the var column of symbols or Ensembl ids with "
        "gene_symbols=, or pass markers= for a protein panel or a species other than human and mouse.",
    )
    return found
