"""What a fit of the cycle is asked for, and what it returns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scsrca._cycle.outcome import CycleFit
from scsrca._genes.markers.matching import Markers
from scsrca._scale.conversion import ScaleRecord
from scsrca._utils.messages import listing
from scsrca._utils.types import Array


class CycleRequest(NamedTuple):
    """The mask of the cells to fit on, every cell's batch, and the options that both routes take."""

    fitted: Array
    labels: pd.Categorical | None
    n_dims: int
    rng: np.random.Generator

    @property
    def batches(self) -> Array | None:
        return None if self.labels is None else self.labels.codes.astype(int)

    @property
    def batch_codes(self) -> Array:
        """The same, with -1 for every cell if there are no batches."""
        return np.full(len(self.fitted), -1) if self.batches is None else self.batches


class Fitted(NamedTuple):
    """A fit, the markers that it used, and the scale that it reads; ``None`` if it reads any.

    ``controls`` has the human symbol of each control gene's column. ``who_divides`` says how that was
    settled: by "levels", by a "resting group", "assumed" of all, or of none for "no evidence".
    """

    fit: CycleFit
    markers: Markers
    values: ScaleRecord | None
    controls: dict[int, str]
    who_divides: str


def check_batches(request: CycleRequest) -> None:
    if request.labels is None:
        return
    sizes = request.labels[request.fitted].value_counts()
    if len(small := sizes.index[sizes < 2]):
        raise ValueError(
            f"The batches {listing(small)} have fewer than 2 cells to fit on, so their baselines cannot "
            "be told. Merge or remove them, or widen mask_obs."
        )
