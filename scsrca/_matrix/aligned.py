"""Line up a matrix's columns with a model's features."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from scsrca._utils.types import Array

from .matrix import Matrix


class Aligned(NamedTuple):
    """The columns of the data that a model uses, and the maps between the two."""

    matrix: Matrix
    # For each feature of the model, its column in the whole data, or -1.
    column_of_feature: Array
    # For each column of ``matrix``, the model's feature.
    feature_of_column: Array
    # What a result records of where ``matrix`` is from. With .raw, the first map gives columns of ``var``.
    params: Mapping[str, object] = MappingProxyType({})


def aligned_at(matrix: Matrix, column_of_feature: Array) -> Aligned:
    n_missing = np.sum(column_of_feature < 0)
    feature_of_column = np.argsort(column_of_feature)[n_missing:]
    present = matrix.take_columns(column_of_feature[feature_of_column])
    return Aligned(present, column_of_feature, feature_of_column)
