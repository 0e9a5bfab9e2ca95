"""Notice a matrix with the genes of two species, in which phase would follow species."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from scsrca._matrix.blocks import to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._utils.messages import listing, warn
from scsrca._utils.types import Array

from .names import COPY_SUFFIX, Genes
from .species import is_vertebrate

_MIN_MARKERS, _MIN_SHARE = 3, 0.1
# If this share of the markers is there twice, the whole genome probably is.
DOUBLED_SHARE = 0.25
_SAMPLED_CELLS = 10_000
# A cell is of one species if that one's markers are this much higher, and are not next to absent.
_CLEAR_RATIO, _FAINT_SHARE = 4.0, 0.1
# Sets of genes are species only if most cells are clearly of one.
_MIN_CLEAR_SHARE = 0.7
# Fewer cells than this of a second species are strays, which do not shape a fit.
_STRAY_SHARE = 0.02


class CellsToFit(NamedTuple):
    """The whole matrix, the mask of the cells to fit on, and every cell's batch as a number."""

    matrix: Matrix
    fit_rows: Array | None = None
    batches: Array | None = None


class Split(NamedTuple):
    """The set that each column of the data is in, or -1, and each set's marker columns."""

    set_of_column: Array
    marker_columns: list[Array]

    def examples(self, genes: Genes) -> str:
        return listing([genes.names[columns[0]] for columns in self.marker_columns])


def _signs_of_species(genes: Genes, columns: Array) -> list[tuple[object, ...]]:
    """Label the columns in each way that a species can show: each part of its style, and being a repeat."""
    names = [genes.spellings[column] for column in columns]
    is_repeat = genes.names.duplicated()[columns] | [bool(COPY_SUFFIX.search(name.symbol)) for name in names]
    genomes, id_kinds, cases = zip(*(name.style for name in names), strict=True)
    # Case and numbers are part of a fly's or worm's symbols.
    return (
        [genomes, id_kinds, cases, tuple(is_repeat)] if is_vertebrate(genes.species) else [genomes, id_kinds]
    )


def split_by_species(genes: Genes, marker_columns: Array) -> Split | None:
    """Return the sets that the markers fall into by their names, if there are several."""
    if not len(marker_columns):
        return None
    enough = max(_MIN_MARKERS, _MIN_SHARE * len(marker_columns))
    for sign, labels in enumerate(_signs_of_species(genes, marker_columns)):
        counts = Counter(labels)
        large = sorted((label for label, n in counts.items() if label is not None and n >= enough), key=str)
        if len(large) > 1:
            number = {label: i for i, label in enumerate(large)}
            all_labels = _signs_of_species(genes, np.arange(len(genes.names)))[sign]
            sets = np.array([number.get(label, -1) for label in all_labels])
            return Split(sets, [marker_columns[sets[marker_columns] == i] for i in range(len(large))])
    return None


def _species_of_cells(matrix: Matrix, split: Split) -> tuple[Array, Array]:
    """Return evenly spaced rows, and the one set that each expresses, or -1."""
    n_cells = matrix.shape[0]
    rows = np.linspace(0, n_cells - 1, min(n_cells, _SAMPLED_CELLS)).round().astype(int)
    columns = np.sort(np.concatenate(split.marker_columns))
    sample = matrix.take_columns(columns).take_rows(np.isin(np.arange(n_cells), rows))
    values = to_dense(sample.to_memory())
    # Scaled values have their zero at each gene's minimum.
    values = values - np.minimum(values.min(axis=0), 0)
    sets = split.set_of_column[columns]
    levels = np.column_stack([values[:, sets == i].mean(axis=1) for i in range(len(split.marker_columns))])
    second, first = np.sort(levels, axis=1)[:, -2:].T
    is_bright = first > _FAINT_SHARE * np.quantile(first, 0.9)
    is_clear = is_bright & (first > _CLEAR_RATIO * second)
    is_clear &= is_clear.sum() >= _MIN_CLEAR_SHARE * is_bright.sum()
    return rows, np.where(is_clear, levels.argmax(axis=1), -1)


def _warn_about_other_species(species: Array, used: int, split: Split, genes: Genes) -> None:
    if share := np.mean((species >= 0) & (species != used)):
        warn(
            f"The matrix holds the genes of two species ({split.examples(genes)}). Those named like "
            f"{genes.names[split.marker_columns[used][0]]!r} are used, but {share:.1%} of the cells express "
            "the others, so their places mean nothing. Run each species' cells apart."
        )


def sets_to_fit(genes: Genes, split: Split, cells: CellsToFit) -> list[int] | None:
    """Choose the sets of markers that the cells express; ``None`` if the sets turn out to be no species."""
    rows, species = _species_of_cells(cells.matrix, split)
    is_fitted = np.ones(len(rows), bool) if cells.fit_rows is None else cells.fit_rows[rows]
    counted = is_fitted & (species >= 0)
    if not counted.any():
        return None
    shares = np.bincount(species[counted]) / counted.sum()
    present = [int(i) for i in np.flatnonzero(shares >= _STRAY_SHARE)]
    if len(present) == 1:
        _warn_about_other_species(species, present[0], split, genes)
        return present
    cause = (
        f"The markers match the genes of two species ({split.examples(genes)}), and there are cells of both"
    )
    if cells.batches is not None:
        by_batch = pd.crosstab(cells.batches[rows][counted], species[counted])
        if by_batch.max(axis=1).sum() >= (1 - _STRAY_SHARE) * counted.sum():
            warn(f"{cause}. batch_key keeps them apart, but a fit to each species' cells is more reliable.")
            return present
    raise ValueError(
        f"{cause}, so phase would follow species. Run each species' cells apart, as in "
        "adata[adata.obs['species'] == 'human'].copy(); the genes of the other can stay."
    )


def check_one_species(genes: Genes, used_columns: Array, matrix: Matrix) -> None:
    """Warn if a model reads the genes of one species, and some cells are of another."""
    markers = genes.marker_columns
    split = split_by_species(genes, markers)
    if split is None:
        return
    used, count = Counter(split.set_of_column[used_columns]).most_common(1)[0]
    if used < 0 or count < (1 - _MIN_SHARE) * len(used_columns):
        return
    species = _species_of_cells(matrix, split)[1]
    _warn_about_other_species(species, used, split, genes)
    if (species < 0).all() and len(markers) >= (1 + DOUBLED_SHARE) * len(genes.hits_by_table_row):
        warn(
            f"Many genes are there twice ({split.examples(genes)}), and the closest matches are used. "
            "If these are the genes of two species, the places of one species' cells mean nothing."
        )
