"""Read a user's markers, in whichever form they come, as one list."""

import re
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from scsrca._genes.names import NAME_HEADING, Genes, table_entry
from scsrca._genes.phases import PHASE_PEAKS, phase_of
from scsrca._genes.species import NATIVE, detect_species
from scsrca._genes.spelling import as_text, spell
from scsrca._stats.angles import TURN
from scsrca._utils import log
from scsrca._utils.messages import listing, warn

from .table import packaged_table

MarkerInput: TypeAlias = Mapping[str, Any] | pd.Series | pd.DataFrame | Collection[str] | None

MIN_OWN_MARKERS = 3
_FORMS = (
    "markers must say when each gene peaks: {gene: phase or angle}, {phase: [genes]}, or a DataFrame "
    "with a column of genes and a column 'phase', 'peak' (radians) or 'peak_degrees'."
)
# As in Seurat's s.genes and scanpy's g2m_genes.
_LIST_SUFFIX = re.compile(r"[\W_]*(genes?|features?|markers?|phase)$", re.IGNORECASE)
_RADIANS_PER_UNIT = {"peak": 1.0, "angle": 1.0, "peak_degrees": np.pi / 180}


class Listed(NamedTuple):
    """One line of a list of markers. It has a phase, an angle in radians, or both."""

    gene: str
    phase: str | None
    angle: float | None
    weight: float = 1.0


def read_markers(markers: MarkerInput, genes: Genes) -> list[Listed]:
    """Parse ``markers``. The data's ``genes`` settle which column of a table, and which species, is meant."""
    if isinstance(markers, pd.DataFrame):
        return _from_table(markers, genes)
    if isinstance(markers, pd.Series) and _is_bare_list(markers):
        return _timed_by_our_table(markers)
    if isinstance(markers, Mapping | pd.Series):
        return _from_pairs(markers.items())
    if markers is not None and pd.api.types.is_list_like(markers):
        return _timed_by_our_table(markers)
    raise ValueError(_FORMS)


def _is_blank(value: Any) -> bool:
    return not pd.api.types.is_list_like(value) and (bool(pd.isna(value)) or not as_text(value).strip())


def _phase(label: object) -> str | None:
    return phase_of(_LIST_SUFFIX.sub("", as_text(label).strip()))


def _is_bare_list(values: pd.Series) -> bool:
    is_numbered = pd.api.types.is_integer_dtype(values.index)
    return is_numbered and all(isinstance(value, str) and not _phase(value) for value in values.dropna())


def _listed(gene: object, timing: Any) -> Listed:
    if isinstance(timing, Real) and not isinstance(timing, bool) and abs(float(timing)) <= TURN + 1e-6:
        return Listed(as_text(gene), None, float(timing))
    if (phase := _phase(timing)) in PHASE_PEAKS:
        return Listed(as_text(gene), phase, None)
    raise ValueError(
        f"The marker {gene!r} is said to peak at {timing!r}. Give an angle in radians, from 0 to 2 pi, "
        f"or one of the phases {listing(PHASE_PEAKS)}."
    )


def _from_pairs(pairs: Iterable[tuple[Any, Any]]) -> list[Listed]:
    listed = []
    for key, value in pairs:
        if pd.api.types.is_list_like(value):
            listed += [_listed(gene, key) for gene in value if not _is_blank(gene)]
        elif isinstance(value, str) and _phase(key) and not _phase(value):
            listed.append(_listed(value, key))
        else:
            listed.append(_listed(key, value))
    return listed


def _timed_by_our_table(names: Iterable[object]) -> list[Listed]:
    """Give bare names the timing that the packaged table has for them."""
    table = packaged_table()
    texts = [as_text(name) for name in names if not _is_blank(name)]
    rows = {name.text: table_entry(name)[0] for name in spell(texts)}
    known = {name: table.iloc[row] for name, row in rows.items() if row >= 0}
    if len(known) < MIN_OWN_MARKERS:
        raise ValueError(f"{_FORMS} Names alone do only for {MIN_OWN_MARKERS} or more packaged markers.")
    if unknown := [name for name in rows if name not in known]:
        warn(f"Left out the markers {listing(unknown)}, whose timing is not known. Give each gene's phase.")
    return [
        Listed(name, _phase(entry["phase"]), float(np.radians(entry["peak_degrees"])), float(entry["weight"]))
        for name, entry in known.items()
    ]


def _from_table(table: pd.DataFrame, genes: Genes) -> list[Listed]:
    table = table.rename(columns=lambda heading: as_text(heading).strip().lower())
    # A table saved with its row numbers has them in a column without a heading.
    is_numbering = [
        heading.startswith("unnamed") and pd.api.types.is_integer_dtype(dtype)
        for heading, dtype in table.dtypes.items()
    ]
    table = table.loc[:, ~np.array(is_numbering, bool)]
    if table.empty or table.columns.has_duplicates:
        raise ValueError(f"{_FORMS} This table is empty or has a heading twice.")
    if all(map(_phase, table.columns)) and table.select_dtypes(["number", "bool"]).isna().all(axis=None):
        return _from_pairs(table.items())
    phase_heading = _phase_heading(table)
    angle_heading = next((heading for heading in _RADIANS_PER_UNIT if heading in table.columns), None)
    names = _gene_column(table, {phase_heading, angle_heading, "species", "organism"}, genes)
    table = table.reset_index(drop=True)[_rows_of_species(table, names, genes) & (names != "")]
    if phase_heading is None and angle_heading is None:
        if not table.select_dtypes(["number", "bool"]).empty:
            raise ValueError(f"{_FORMS} This table has the columns {listing(table.columns)}.")
        return _timed_by_our_table(names[table.index])
    lines = {i: _from_line(names[i], line, phase_heading, angle_heading) for i, line in table.iterrows()}
    if untimed := [names[i] for i, line in lines.items() if line is None]:
        warn(f"Left out the markers {listing(untimed)}, which have neither a phase nor an angle.")
    return _without_switched_off([line for line in lines.values() if line is not None])


def _without_switched_off(lines: list[Listed]) -> list[Listed]:
    """Drop the lines that the user gave the weight 0. Those that have it in our own table stay."""
    ours = packaged_table()["weight"].to_numpy()
    rows = [table_entry(name)[0] for name in spell([line.gene for line in lines])]
    return [
        line for line, row in zip(lines, rows, strict=True) if line.weight or (row >= 0 and not ours[row])
    ]


def _from_line(
    gene: str, line: pd.Series, phase_heading: str | None, angle_heading: str | None
) -> Listed | None:
    phase, angle, weight = line.get(phase_heading), line.get(angle_heading), line.get("weight", 1.0)
    if not _is_blank(angle):
        listed = _listed(
            gene, angle * _RADIANS_PER_UNIT[str(angle_heading)] if isinstance(angle, Real) else angle
        )
        listed = listed._replace(phase=listed.phase or _phase(phase))
    elif not _is_blank(phase):
        listed = _listed(gene, phase)
    else:
        return None
    if not isinstance(weight, Real) or not 0 <= float(weight) < np.inf:
        raise ValueError(f"The marker {gene!r} has the weight {weight!r}. Give a number of 0 or more.")
    return listed._replace(weight=float(weight))


def _phase_heading(table: pd.DataFrame) -> str | None:
    if "phase" in table.columns:
        return "phase"
    for heading, values in table.items():
        labels = [label for label in values if not _is_blank(label)]
        if labels and all(map(_phase, labels)):
            return heading
    return None


def _match_quality(names: Iterable[str], genes: Genes) -> tuple[bool, int, int]:
    """Return whether names match without orthologues, how many match, and how closely; larger is better."""
    spellings = spell(list(names))
    best = [hits[0].likeness for hits in genes.hits(spellings) if hits]
    sides = {genes.species, detect_species(spellings)}
    is_direct = len(best) >= MIN_OWN_MARKERS and (len(sides) == 1 or sides <= set(NATIVE))
    return is_direct, len(best), -sum(best)


def _gene_column(table: pd.DataFrame, not_genes: set[str | None], genes: Genes) -> Any:
    """Return the column, or the index, that names the most of the data's genes; blanks are empty."""
    headings = [heading for heading in table.columns if heading not in not_genes]
    named = sorted(filter(NAME_HEADING.search, headings), key=lambda heading: heading != "gene")
    candidates = [table[heading] for heading in named]
    if not pd.api.types.is_integer_dtype(table.index):
        candidates.append(table.index.get_level_values(-1))
    candidates += [
        table[h] for h in headings if h not in named and not pd.api.types.is_numeric_dtype(table[h])
    ]
    if not candidates and isinstance(table.index, pd.RangeIndex):
        raise ValueError(f"{_FORMS} This table names no genes, neither in a column nor in its index.")
    texts = [
        np.array(["" if _is_blank(name) else as_text(name) for name in names], dtype=object)
        for names in candidates or [table.index]
    ]
    return texts[0] if len(texts) == 1 else max(texts, key=lambda names: _match_quality(names, genes)[:2])


def _rows_of_species(table: pd.DataFrame, names: Any, genes: Genes) -> Any:
    """In a table for several species, mask the rows of the one that matches the data best."""
    heading = next((heading for heading in ("species", "organism") if heading in table.columns), None)
    if heading is None:
        return np.ones(len(table), bool)
    species = np.array([as_text(name) for name in table[heading]])
    best = max(np.unique(species), key=lambda name: _match_quality(names[species == name], genes))
    log.detail(f"using the markers for {best}")
    return species == best
