"""What a fit of either kind returns."""

from typing import NamedTuple, TypeAlias

from scsrca._core.model import SphereModel
from scsrca._utils.types import Array

from .cells import CellStates
from .contrasts.model import ContrastModel
from .reference.format_2 import FixedRestModel
from .reference.model import ReferenceModel

CycleModel: TypeAlias = ContrastModel | ReferenceModel | FixedRestModel


class CycleFit(NamedTuple):
    """The circle or sphere, the model that places cells on it, all cells, the peaks and the test."""

    sphere: SphereModel
    model: CycleModel
    cells: CellStates
    peaks: Array
    p_value: float
