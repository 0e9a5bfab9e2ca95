"""Split the columns that were read into markers and controls."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scsrca._matrix.blocks import Block, dense_tiles
from scsrca._utils.types import Array


class GeneOrder(NamedTuple):
    """Which of a model's markers and controls are at hand, and the column that holds each."""

    markers: Array
    controls: Array
    marker_columns: Array
    control_columns: Array

    @classmethod
    def of(cls, features: Array, n_markers: int) -> "GeneOrder":
        """``features`` numbers the columns as the model does: markers first, then controls."""
        columns, split = np.argsort(features), [np.sum(features < n_markers)]
        markers, controls = np.split(features[columns], split)
        return cls(markers, controls - n_markers, *np.split(columns, split))

    def tiles(self, block: Block) -> Iterator[tuple[Array, Array]]:
        for tile in dense_tiles(block):
            yield tile.take(self.marker_columns, axis=1), tile.take(self.control_columns, axis=1)
