"""Which samples belong to which row of the table."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scsrca._adata.groups import Samples
from scsrca._utils.messages import listing
from scsrca._utils.types import Array


class Layout(NamedTuple):
    """The table has a row for every group in every type, in that order. ``base`` is the reference group."""

    labels: pd.Index
    samples: Samples
    n_groups: int
    base: int

    @property
    def sample_rows(self) -> Array:
        return self.samples.types * self.n_groups + self.samples.groups

    @property
    def reference_rows(self) -> Array:
        return np.arange(len(self.labels)) // self.n_groups * self.n_groups + self.base

    def members(self) -> list[Array]:
        """List each row's samples."""
        starts = np.searchsorted(self.sample_rows, np.arange(1, len(self.labels)))
        return np.split(np.arange(len(self.sample_rows)), starts)

    def group_name(self, group: int) -> str:
        return str(self.labels.get_level_values(-1)[group])

    def name_rows(self, mask: Array) -> str:
        is_nested = self.labels.nlevels > 1
        return listing([f"{label[1]} in {label[0]}" if is_nested else label for label in self.labels[mask]])
