"""Read a matrix's cells, each against the background of its batch and at its own depth."""

from collections.abc import Callable
from functools import partial

import numpy as np

from scsrca._matrix.blocks import Block, dense_tiles
from scsrca._matrix.matrix import Matrix
from scsrca._utils.types import Array

from .assay import as_assayed
from .background import PLANE_SD, Background
from .counts import DEPTHS, log_ratios, to_depths
from .gene_order import GeneOrder
from .mixture import UNSURE
from .plane import AtDepth, Readings, Reference, by_group, read_at_depth

# Small tiles stay in the cache through the many steps on them.
_TILE_SHARE = 1 / 32


class _BatchReader:
    """Reads unlogged blocks against one background."""

    def __init__(self, reference: Reference, background: Background, genes: GeneOrder) -> None:
        self.background, self.measured = background, ~np.isnan(background.baseline)
        assayed = as_assayed(reference, background.baseline, background.intronic).take(self.measured)
        self.at_depths = [AtDepth(assayed, depth, PLANE_SD) for depth in DEPTHS]
        self.mixture = background.take(self.measured, slice(None)).mixture
        self.marker_columns = genes.marker_columns[self.measured]
        self.is_control = np.zeros(len(genes.markers) + len(genes.controls))
        self.is_control[genes.control_columns] = background.control_shares > 0

    def readings(self, block: Block) -> Array:
        """Return the packed readings, and then the chance of dividing."""

        def at_depth(code: int) -> Callable[[Array], Array]:
            reference = self.at_depths[code]
            chances = self.mixture.at_depth(DEPTHS[code], reference.reference.loadings)
            return lambda counts: np.column_stack(
                [read_at_depth(reference, counts).packed(), chances(counts)]
            )

        result, n_detected = self._by_depth(block, at_depth)
        # An empty barcode may hold the RNA of dividing cells, and still is none.
        is_empty = n_detected < self.background.least_controls
        result[is_empty, -1] = np.minimum(result[is_empty, -1], UNSURE)
        return result

    def log_ratios(self, block: Block) -> Array:
        """Return the markers' log ratios to the baseline; 0 for one that was not measured."""
        ratios = np.zeros((block.shape[0], len(self.measured)))
        ratios[:, self.measured] = self._by_depth(
            block, lambda code: partial(log_ratios, means=self.at_depths[code].means)
        )[0]
        return ratios

    def _by_depth(
        self, block: Block, at_depth: Callable[[int], Callable[[Array], Array]]
    ) -> tuple[Array, Array]:
        """Apply to the markers' counts the function for each depth. Also return the controls detected."""
        n_detected, markers = (block != 0) @ self.is_control, block[:, self.marker_columns]
        factors, codes = to_depths(block @ self.is_control, n_detected, self.background.control_shares)

        def read(code: int, rows: Array) -> Array:
            work, start, parts = at_depth(code), 0, []
            for tile in dense_tiles(markers[rows], _TILE_SHARE):
                parts.append(work(tile * factors[rows[start : start + len(tile)], None]))
                start += len(tile)
            return np.vstack(parts)

        return by_group(codes, read), n_detected


class CellReader:
    """Applies backgrounds to a matrix. A batch of -1 gets the last, which is that of all cells."""

    def __init__(self, reference: Reference, backgrounds: list[Background], genes: GeneOrder) -> None:
        present = genes.markers, genes.controls
        reference = reference.take(*present)
        self.readers = [_BatchReader(reference, each.take(*present), genes) for each in backgrounds]

    def read(self, matrix: Matrix, batches: Array) -> tuple[Readings, Array]:
        """Return what the plane says of each cell, and its chance of dividing."""
        rows = matrix.map(partial(self._by_batch, _BatchReader.readings), batches, label="Placing cells")
        return Readings.unpacked(rows[:, :-1]), rows[:, -1].copy()

    def log_ratios(self, matrix: Matrix, batches: Array) -> Array:
        work = partial(self._by_batch, _BatchReader.log_ratios)
        return matrix.map(work, batches, label="Reading dividing cells")

    def _by_batch(self, work: Callable[[_BatchReader, Block], Array], block: Block, batches: Array) -> Array:
        return by_group(
            batches,
            lambda batch, rows: work(
                self.readers[batch], block if len(rows) == len(batches) else block[rows]
            ),
        )
