"""Split the columns that were read into markers and controls."""

from typing import NamedTuple

import numpy as np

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
