"""Place cells on a reference that was saved in format 2, which has one picture of rest for all data."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from scsrca._core.model import SphereModel
from scsrca._cycle.cells import UNIFORM_SD, CellStates, tangent_variances
from scsrca._matrix.blocks import Block, dense_tiles
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.standardize import Projection
from scsrca._utils.types import Array

from .counts import DEPTHS, as_counts
from .gene_order import GeneOrder
from .plane import SHARED_SD, AtDepth, Readings, Reference, by_group, read_at_depth


def chance_of_dividing(decline: Array) -> Array:
    return expit(5 * (1 - decline))


@dataclass(frozen=True)
class FixedRestModel:
    reference: Reference
    batch_offsets: Array
    typical_decline: float

    def read(self, circle: SphereModel, matrix: Matrix, batches: Array, features: Array) -> CellStates:
        genes = GeneOrder.of(features, len(self.reference.drop))
        work = partial(_read_block, self.reference.take(genes.markers, genes.controls), genes)
        readings = Readings.unpacked(matrix.map(work, label="Placing cells"))
        points = readings.points - np.vstack([self.batch_offsets, np.zeros(2)])[batches]
        variances = tangent_variances(points - circle.offset[:2], readings.covariances)
        return CellStates(
            Projection(points, readings.misfit / readings.information),
            sd=np.minimum(np.sqrt(variances + SHARED_SD**2), UNIFORM_SD),
            p_dividing=chance_of_dividing(readings.decline),
            decline=readings.decline - self.typical_decline,
        )


def _read_block(reference: Reference, genes: GeneOrder, block: Block) -> Array:
    def read_tile(tile: Array) -> Array:
        markers, controls = tile[:, genes.marker_columns], tile[:, genes.control_columns]
        counts, codes = as_counts(markers, controls, reference.control_shares)
        return by_group(
            codes, lambda code, rows: read_at_depth(AtDepth(reference, DEPTHS[code]), counts[rows]).packed()
        )

    return np.vstack([read_tile(tile) for tile in dense_tiles(block)])
