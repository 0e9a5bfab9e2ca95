"""What a fit of either kind returns."""

from typing import NamedTuple, TypeAlias

from scsrca._common import Array
from scsrca._core.model import SphereModel

from .cells import Cells
from .contrasts import ContrastModel
from .reference import ReferenceModel

CycleModel: TypeAlias = ContrastModel | ReferenceModel


class CycleFit(NamedTuple):
    """The circle or sphere, the model that places cells on it, all cells, the peaks and the test."""

    sphere: SphereModel
    model: CycleModel
    cells: Cells
    peaks: Array
    p_value: float
