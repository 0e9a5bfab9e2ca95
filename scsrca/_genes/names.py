"""Decide which gene a name means, for every tool and plot. docs/inputs.md states the rules."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scsrca._utils import log
from scsrca._utils.frames import frame_column, match
from scsrca._utils.messages import listing
from scsrca._utils.types import Array

from .markers.table import look_up, marker_rows
from .species import (
    NATIVE,
    Orthologue,
    detect_species,
    is_vertebrate,
    orthologue_finder,
    own_names,
    species_named,
)
from .spelling import Spelling, as_text, spell

# Headings of columns that name genes: feature_name, gene_symbols, gene_ids, Accession, ...
NAME_HEADING = re.compile(r"symbol|name|ensembl|accession|ids?(-\d+)?$|^(gene|feature)s?$", re.IGNORECASE)
# What var_names_make_unique and R's make.unique append.
COPY_SUFFIX = re.compile(r"[-.]\d+$")
_HINTS_PER_COLUMN = 200


class Likeness(IntEnum):
    """How a name matches a gene, best first."""

    EXACT = 0
    SAME_SYMBOL_OR_ID = 1
    OTHER_CASE = 2
    OTHER_NAME = 3
    NUMBERED_COPY = 4


class Hit(NamedTuple):
    likeness: Likeness
    column: int


def table_entry(name: Spelling) -> tuple[int, Likeness]:
    """Return a name's row in the packaged table, or -1, and how it matches there."""
    if name.gene_id and (known := look_up(name.gene_id)):
        return known.row, Likeness.SAME_SYMBOL_OR_ID
    if known := look_up(name.symbol):
        is_doubtful = known.is_former or bool(name.gene_id)
        return known.row, Likeness.OTHER_NAME if is_doubtful else Likeness.SAME_SYMBOL_OR_ID
    # Only for genes that we know, since NKX2-1 is no copy of an NKX2.
    if (suffix := COPY_SUFFIX.search(name.symbol)) and (known := look_up(name.symbol[: suffix.start()])):
        return known.row, Likeness.NUMBERED_COPY
    return -1, Likeness.NUMBERED_COPY


def best_columns(hits: list[Hit]) -> list[int]:
    """Return the columns that match best; more than one if they tie."""
    best = min((hit.likeness for hit in hits), default=None)
    return [hit.column for hit in hits if hit.likeness == best]


class Genes:
    """The names of a matrix's columns. What they lack is sought in the columns of ``var`` that name genes."""

    def __init__(self, names: Iterable[object], var: Any = None, species: str | None = None) -> None:
        self.names = pd.Index([as_text(name) for name in names], dtype=object)
        self._var = var
        self.stated_species = None if species is None else species_named(species)

    @cached_property
    def spellings(self) -> list[Spelling]:
        return spell(list(self.names))

    @cached_property
    def other_namings(self) -> dict[str, "Genes"]:
        """The same genes as each column of ``var`` names them."""
        headings = [] if self._var is None else sorted(self._var.columns, key=str)
        columns = {
            heading: frame_column(self._var, heading)
            for heading in headings
            if NAME_HEADING.search(str(heading))
        }
        return {
            heading: Genes(values.astype(object).where(values.notna(), ""), self._var, self.stated_species)
            for heading, values in columns.items()
            if not pd.api.types.is_numeric_dtype(values)
        }

    @cached_property
    def species(self) -> str:
        return self.stated_species or detect_species(self.spellings, self._some_other_names)

    def _some_other_names(self) -> Iterator[str]:
        for naming in self.other_namings.values():
            yield from naming.names[:: 1 + len(self.names) // _HINTS_PER_COLUMN]

    @cached_property
    def _known_genes(self) -> dict[Orthologue, list[Hit]]:
        find = orthologue_finder(self.species, self.spellings)
        hits = defaultdict(list)
        for column, name in enumerate(self.spellings):
            if known := find(name):
                hits[known].append(Hit(Likeness.OTHER_NAME, column))
        return dict(hits)

    @cached_property
    def _orthologues(self) -> dict[str, list[Hit]]:
        """The columns of each marker and control, by human symbol. Of paralogues, only the likeliest."""
        return {known.human_symbol: hits for known, hits in sorted(self._known_genes.items(), reverse=True)}

    @cached_property
    def hits_by_table_row(self) -> dict[int, list[Hit]]:
        """The columns that are packaged markers, by their row in the table."""
        if self.species not in NATIVE:
            return {row: self._orthologues[s] for s, row in marker_rows().items() if s in self._orthologues}
        hits = defaultdict(list)
        for column, name in enumerate(self.spellings):
            row, likeness = table_entry(name)
            if row >= 0:
                hits[row].append(Hit(likeness, column))
        return dict(hits)

    @cached_property
    def _row_of_column(self) -> dict[int, int]:
        return {hit.column: row for row, hits in self.hits_by_table_row.items() for hit in hits}

    @property
    def marker_columns(self) -> Array:
        return np.array(list(self._row_of_column), int)

    def table_row(self, column: int) -> int:
        """Return a column's row in the packaged table, or -1."""
        return self._row_of_column.get(column, -1)

    @cached_property
    def _columns_by_part(self) -> dict[str, list[int]]:
        columns = defaultdict(list)
        for column, name in enumerate(self.spellings):
            for part in _search_terms(name):
                columns[part].append(column)
        return dict(columns)

    @cached_property
    def _genomes(self) -> set[str]:
        return {name.genome for name in self.spellings} - {""}

    def _own_hits(self, wanted: list[Spelling], species: str) -> list[list[Hit]]:
        """Seek names of ``species`` in this naming alone."""
        if self.species in NATIVE and species in NATIVE:
            return [self._namesakes(name) for name in wanted]
        find = orthologue_finder(species, wanted)
        return [self._across_species(name, find(name), species) for name in wanted]

    def _across_species(self, wanted: Spelling, known: Orthologue | None, species: str) -> list[Hit]:
        namesakes = self._namesakes(wanted, by_table=False)
        if known is None:
            return namesakes
        if species == self.species:
            return namesakes or self._known_genes.get(known, [])
        if not (is_vertebrate(species) and is_vertebrate(self.species)):
            # The human TTK is the fly's Mps1, and the fly's ttk is another gene.
            is_foreign = wanted.symbol in own_names(species)
            namesakes = [hit for hit in namesakes if hit.likeness < Likeness.OTHER_CASE and not is_foreign]
        return namesakes or self._orthologues.get(known.human_symbol, [])

    def _namesakes(self, wanted: Spelling, by_table: bool = True) -> list[Hit]:
        row, how_wanted = table_entry(wanted)
        likeness = {}
        # PCNA may be read from PCNA-1, but who asks for PCNA-1 does not mean PCNA.
        if by_table and how_wanted != Likeness.NUMBERED_COPY:
            for hit in self.hits_by_table_row.get(row, []):
                likeness[hit.column] = max(hit.likeness, Likeness.OTHER_NAME)
        for part in _search_terms(wanted):
            for column in self._columns_by_part.get(part, []):
                likeness[column] = _likeness(wanted, self.spellings[column])
        if wanted.genome in self._genomes:
            likeness = {c: how for c, how in likeness.items() if self.spellings[c].genome == wanted.genome}
        return sorted(Hit(how, column) for column, how in likeness.items())

    def hits(self, wanted: list[Spelling]) -> list[list[Hit]]:
        """Return all the columns that each name may mean, best first."""
        species = detect_species(wanted)
        hits = self._own_hits(wanted, species)
        if all(hits):
            return hits
        for heading, naming in self.other_namings.items():
            n_before = sum(map(bool, hits))
            hits = [old or new for old, new in zip(hits, naming._own_hits(wanted, species), strict=True)]
            if n_new := sum(map(bool, hits)) - n_before:
                log.detail(f"found {n_new:,} gene(s) by var[{heading!r}]")
            if all(hits):
                break
        return hits

    def find(self, wanted: Iterable[object]) -> Array:
        """Return a column of its own for each name, or -1 if there is none or no single best one."""
        asked = Genes(wanted)
        columns = match(self.names, asked.names)
        unmatched = np.flatnonzero(columns < 0)
        if not unmatched.size:
            return columns
        # Among names from two genomes, case is what tells the species.
        worst = Likeness.SAME_SYMBOL_OR_ID if len(asked._genomes) > 1 else Likeness.NUMBERED_COPY
        claims = [
            (hits[0], asked.names[i], i)
            for i, hits in zip(unmatched, self.hits([asked.spellings[i] for i in unmatched]), strict=True)
            if len(best_columns(hits)) == 1 and hits[0].likeness <= worst
        ]
        taken = set(columns)
        for hit, _, i in sorted(claims):
            if hit.column not in taken:
                columns[i] = hit.column
                taken.add(hit.column)
        return columns

    def knows(self, name: object) -> bool:
        """Tell whether a name means at least one gene."""
        text = as_text(name)
        return text in self.names or bool(self.hits(spell([text]))[0])

    def locate(self, wanted: Iterable[object]) -> Array:
        """Return the one column that each name means, or say why there is none. Two names may share one."""
        asked = Genes(wanted)
        distinct = asked.names.unique()
        columns = match(self.names, distinct)[distinct.get_indexer(asked.names)]
        unmatched = np.flatnonzero(columns < 0)
        for i, hits in zip(unmatched, self.hits([asked.spellings[i] for i in unmatched]), strict=True):
            best = best_columns(hits)
            if len(best) > 1:
                raise ValueError(
                    f"{asked.names[i]!r} could mean any of {listing(self.names[best])}. Name one of these."
                )
            columns[i] = best[0] if best else -1
        if (columns < 0).any():
            raise KeyError(
                f"adata.var has no {listing(asked.names[columns < 0])}. {self.describe()} "
                "Check the spelling, or leave them out."
            )
        return columns

    def describe(self) -> str:
        """Quote names from all over the data, for a message about names that did not match."""
        spread = np.unique(np.linspace(0, len(self.names) - 1, min(4, len(self.names))).astype(int))
        return f"The data's genes have names such as {listing(self.names[spread])}."


def _search_terms(name: Spelling) -> set[str]:
    return {name.text.upper(), name.symbol.upper(), name.gene_id} - {""}


def _likeness(wanted: Spelling, found: Spelling) -> Likeness:
    """Grade two names that share a search term."""
    if wanted.text == found.text:
        return Likeness.EXACT
    if wanted.gene_id and found.gene_id:
        return Likeness.SAME_SYMBOL_OR_ID if wanted.gene_id == found.gene_id else Likeness.OTHER_NAME
    return Likeness.SAME_SYMBOL_OR_ID if wanted.symbol == found.symbol else Likeness.OTHER_CASE
