"""Spherical Rotation Component Analysis for scanpy."""

from ._core.estimators import SPCA, SRCA

__version__ = "0.1.0"
__all__ = ["SPCA", "SRCA"]
