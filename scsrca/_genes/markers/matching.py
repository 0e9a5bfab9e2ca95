"""Match the packaged markers, or a user's, to the genes of an AnnData."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from scsrca._genes.mixed_species import DOUBLED_SHARE, CellsToFit, sets_to_fit, split_by_species
from scsrca._genes.names import Genes, Hit, best_columns, table_entry
from scsrca._genes.phases import PHASE_PEAKS, PHASE_STARTS, cycle_rank, phase_codes, spans_plane
from scsrca._genes.species import NATIVE, detect_species, is_vertebrate
from scsrca._genes.spelling import spell
from scsrca._stats.angles import wrap_positive
from scsrca._utils import log
from scsrca._utils.messages import warn
from scsrca._utils.types import Array

from .parsing import MIN_OWN_MARKERS, Listed, MarkerInput, read_markers
from .table import LEAST_SPECIFIC, SPECIFIC_DROP, drops_at_rest, marker_rows, packaged_table

_MIN_PACKAGED, _MIN_EACH_SIDE = 10, 3
_PER_MARKER = ("columns", "peaks", "phases", "has_angle", "weights", "table_rows")


class Markers(NamedTuple):
    """Matched genes, in the packaged table's order and then by name, whatever the data's order of genes."""

    columns: Array
    # weight * exp(i * angle); the mean of these for a gene that is listed in several phases.
    peaks: Array
    # The phase that the marker is listed under; without one, the phase that its angle lies in.
    phases: Array
    # False where only a phase was given, so that the angle is merely that phase's in PHASE_PEAKS.
    has_angle: Array
    weights: Array
    # The gene's row in the packaged table, or -1.
    table_rows: Array
    # How many markers each phase has, matched or not.
    offered: Counter[str]
    is_packaged: bool
    # A key of SPECIES, or "unknown".
    species: str

    def keep(self, mask: Array) -> "Markers":
        return self._replace(**{name: getattr(self, name)[mask] for name in _PER_MARKER})

    def joined(self, others: "Markers") -> "Markers":
        both: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(others, name)]) for name in _PER_MARKER
        }
        return self._replace(**both)

    @property
    def n_specific(self) -> int:
        return int(np.sum((self.weights > 0) & (drops_at_rest(self.table_rows) > SPECIFIC_DROP)))

    def check_enough(self, condition: str, mend: str) -> None:
        """Refuse markers that cannot span a circle, with their count for each phase."""
        leading = self.keep(self.weights > 0)
        found = Counter(map(str, leading.phases))
        n_early = found["G1/S"] + found["S"]
        n_late = found["G2"] + found["G2M"] + found["M"]
        if self.is_packaged:
            need = f"{_MIN_PACKAGED}, with {_MIN_EACH_SIDE} each from G1/S to S and from G2 to M"
            enough = len(leading.peaks) >= _MIN_PACKAGED and min(n_early, n_late) >= _MIN_EACH_SIDE
        else:
            need = f"{MIN_OWN_MARKERS}, from at least two phases, or with angles that are not all in line"
            has_two_lists = len(set(leading.phases[~leading.has_angle])) > 1
            enough = len(leading.peaks) >= MIN_OWN_MARKERS and (has_two_lists or spans_plane(leading.peaks))
        if not enough:
            counts = ", ".join(
                f"{p}: {found[p]} of {self.offered[p]}" for p in sorted(self.offered, key=cycle_rank)
            )
            raise ValueError(
                f"Too few cell-cycle markers {condition} ({counts or 'none given'}). "
                f"A circle needs {need}. {mend}"
            )


class _Candidate(NamedTuple):
    """A marker, its row in the packaged table or -1, and every column that it may mean."""

    marker: Listed
    table_row: int
    hits: list[Hit]


class SoughtMarkers(NamedTuple):
    """Every column that each marker may mean, in the ``naming`` of the genes that they were sought in."""

    naming: Genes
    candidates: list[_Candidate]
    is_packaged: bool

    @property
    def columns(self) -> Array:
        """The closest match of each marker that has one."""
        return np.array([min(each.hits).column for each in self.candidates if each.hits], int)


def seek_markers(genes: Genes, markers: MarkerInput) -> SoughtMarkers:
    return SoughtMarkers(
        *(_packaged(genes) if markers is None else (genes, _own(genes, markers))), markers is None
    )


def gather_markers(genes: Genes, sought: SoughtMarkers, cells: CellsToFit | None) -> Markers:
    """Settle the markers' columns and species, however few they are."""
    naming, candidates, is_packaged = sought
    found = _gather(_of_the_cells_species(naming, candidates, cells), naming, is_packaged)
    return found._replace(species=_species(genes, naming, found))


def match_markers(
    genes: Genes | Iterable[object], markers: MarkerInput | SoughtMarkers, cells: CellsToFit | None = None
) -> Markers:
    """Find the markers among ``genes``. If they are there for two species, ``cells`` tell which to use."""
    genes = genes if isinstance(genes, Genes) else Genes(genes)
    sought = markers if isinstance(markers, SoughtMarkers) else seek_markers(genes, markers)
    found = gather_markers(genes, sought, cells)
    examples = "".join(f", and the markers such as {first.marker.gene!r}" for first in sought.candidates[:1])
    if found.n_specific >= LEAST_SPECIFIC:  # These tell who divides, in counts, even if they span no circle.
        return found
    found.check_enough(
        "match the gene names",
        f"{genes.describe().removesuffix('.')}{examples}. "
        "Use all genes and not just the variable ones, name the var column of symbols or ids with "
        "gene_symbols=, or pass markers= for a protein panel or a species that species= does not list.",
    )
    return found


def _species(genes: Genes, naming: Genes, found: Markers) -> str:
    """Return the species of the matched markers, and warn if a stated one is plainly not the data's."""
    if genes.stated_species is None:
        if naming.species in NATIVE and split_by_species(naming, naming.marker_columns):
            return detect_species([naming.spellings[column] for column in found.columns])
        return (naming if found.is_packaged else _marker_naming(genes)).species
    if 2 * len(naming.hits_by_table_row) < len(marker_rows()):
        unstated = Genes(naming.names)
        if len(unstated.hits_by_table_row) > 2 * len(naming.hits_by_table_row):
            warn(
                f"With species={genes.stated_species!r}, {len(naming.hits_by_table_row)} markers match, "
                f"but as {unstated.species}, {len(unstated.hits_by_table_row)} would. "
                "Check species=, or leave it out."
            )
    return genes.stated_species


def _marker_naming(genes: Genes) -> Genes:
    naming = genes
    # A column of var takes over only if it finds twice as many, so that annotating genes changes no fit.
    if 2 * len(genes.hits_by_table_row) < len(marker_rows()):
        for heading, other in genes.other_namings.items():
            if len(other.hits_by_table_row) > 2 * len(naming.hits_by_table_row):
                log.detail(f"finding the markers by var[{heading!r}]")
                naming = other
    return naming


def _packaged(genes: Genes) -> tuple[Genes, list[_Candidate]]:
    """Return the packaged markers, and the data's naming that they were sought in."""
    table, naming = packaged_table(), _marker_naming(genes)
    return naming, [
        _Candidate(
            Listed(line["human_symbol"], line["phase"], np.radians(line["peak_degrees"]), line["weight"]),
            row,
            naming.hits_by_table_row.get(row, []),
        )
        for row, line in enumerate(table.to_dict("records"))
    ]


def _own(genes: Genes, markers: MarkerInput) -> list[_Candidate]:
    listed = read_markers(markers, genes)
    names = spell([marker.gene for marker in listed])
    # A fly's or worm's symbol may be that of an unrelated human marker.
    rows = [table_entry(name)[0] if is_vertebrate(genes.species) else -1 for name in names]
    return list(map(_Candidate, listed, rows, genes.hits(names)))


def _of_the_cells_species(
    genes: Genes, candidates: list[_Candidate], cells: CellsToFit | None
) -> list[_Candidate]:
    """Drop the columns of a species that the cells are not of."""
    columns = np.array(list(dict.fromkeys(hit.column for each in candidates for hit in each.hits)), int)
    split = split_by_species(genes, columns)
    matched = [each for each in candidates if each.hits]
    doubled = [each for each in matched if len(each.hits) > 1]
    are_doubled = len(doubled) >= max(MIN_OWN_MARKERS, DOUBLED_SHARE * len(matched))
    # The channels of a panel can differ in case and exclude each other, and still are no species.
    are_genes = (
        are_doubled or 2 * sum(each.table_row >= 0 for each in matched) > len(matched) >= _MIN_PACKAGED
    )
    sets = sets_to_fit(genes, split, cells) if split and cells and are_genes else None
    if split and sets:
        narrowed = (
            each._replace(hits=[hit for hit in each.hits if split.set_of_column[hit.column] == chosen])
            for each in candidates
            for chosen in sets
        )
        return list(narrowed)
    if are_doubled:
        first, second = (genes.names[hit.column] for hit in doubled[0].hits[:2])
        warn(
            f"{len(doubled)} markers match twice, as {first!r} and {second!r} do; the closest matches are "
            "used. If these are the genes of two species, phase may follow species: run each apart."
        )
    return candidates


def _peak(marker: Listed) -> complex:
    angle = np.radians(PHASE_PEAKS[str(marker.phase)]) if marker.angle is None else marker.angle
    return complex(marker.weight * np.exp(1j * angle))


def _phase(marker: Listed) -> str:
    return marker.phase or list(PHASE_STARTS)[int(phase_codes(wrap_positive(np.array(marker.angle))))]


def _gather(candidates: list[_Candidate], genes: Genes, is_packaged: bool) -> Markers:
    """Make one marker of all the lines that mean the same column."""
    lines: dict[int, list[Listed]] = defaultdict(list)
    rows = {}
    for each in candidates:
        for column in best_columns(each.hits):
            lines[column].append(each.marker)
            rows[column] = each.table_row if each.table_row >= 0 else genes.table_row(column)
    columns = sorted(lines, key=lambda c: (rows[c] < 0, rows[c], lines[c][0].gene.upper(), genes.names[c]))
    first_phases = {
        each.marker.gene: _phase(each.marker) for each in reversed(candidates) if each.marker.weight
    }
    return Markers(
        columns=np.array(columns, int),
        peaks=np.array([np.mean([_peak(line) for line in lines[c]]) for c in columns], complex),
        phases=np.array([_phase(lines[c][0]) for c in columns], str),
        has_angle=np.array([any(line.angle is not None for line in lines[c]) for c in columns], bool),
        weights=np.array([np.mean([line.weight for line in lines[c]]) for c in columns], float),
        table_rows=np.array([rows[c] for c in columns], int),
        offered=Counter(first_phases.values()),
        is_packaged=is_packaged,
        species=genes.species,
    )
