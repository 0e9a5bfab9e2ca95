"""The cell cycle for scanpy, by Spherical Rotation Component Analysis."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import datasets, io, metrics, pl, pp, tl
    from ._core.estimators import SPCA, SRCA
    from .io import read_gct, read_table

__version__ = "0.3.0"
__all__ = ["SPCA", "SRCA", "datasets", "io", "metrics", "pl", "pp", "read_gct", "read_table", "tl"]

_DEFINED_IN = {"SPCA": "_core.estimators", "SRCA": "_core.estimators", "read_gct": "io", "read_table": "io"}


# Names load on first use, so that a dask worker or a scikit-learn user does not pay for the plots.
def __getattr__(name: str) -> object:
    if name in _DEFINED_IN:
        return getattr(import_module(f"{__name__}.{_DEFINED_IN[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
