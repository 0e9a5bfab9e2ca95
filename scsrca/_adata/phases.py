"""Read a column of phase labels, in the order of the cycle."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from anndata import AnnData

from scsrca._genes.phases import CYCLE, is_unlabelled, phase_of
from scsrca._utils.messages import listing, warn
from scsrca._utils.types import Array

from .accessors import Key
from .columns import categories


class Phases(NamedTuple):
    """The phases that occur, in order, and each cell's index among them, or -1."""

    names: list[str]
    codes: Array

    @property
    def labelled(self) -> Array:
        return self.codes >= 0

    @property
    def n_unlabelled(self) -> int:
        return int(np.sum(~self.labelled))

    def warn_if_incomplete(self) -> None:
        if self.n_unlabelled:
            warn(
                f"Left out {self.n_unlabelled} of {len(self.codes)} cells, which are unlabelled "
                "or have a label that order= does not list."
            )


def read_phases(adata: AnnData, key: Key, order: Sequence[str] | None, minimum: int = 1) -> Phases:
    """Read a column of phases. Spellings of one phase are merged, under the first that occurs."""
    column = categories(adata, key)
    labels = [str(label) for label in column.categories]
    identities = [phase_of(label) or label for label in labels]
    if order is None:
        if unknown := [label for label in labels if not phase_of(label) and not is_unlabelled(label)]:
            raise ValueError(
                f"obs[{key!r}] holds {listing(unknown)}, not among the phases {', '.join(CYCLE)}. "
                "Pass order=[...] with the labels to use, in the order of the cycle."
            )
        wanted = list(CYCLE)
    else:
        wanted = [phase_of(label) or str(label) for label in order]
        if isinstance(order, str) or len(set(wanted)) < len(wanted):
            raise ValueError(f"order must be a list that names each label once, not {order!r}.")
        if absent := [label for label in wanted if label not in identities and label not in CYCLE]:
            raise ValueError(f"order names {listing(absent)}, but obs[{key!r}] holds only {listing(labels)}.")
    present = [identity for identity in wanted if identity in identities]
    if len(present) < minimum:
        raise ValueError(
            f"This needs cells of at least {minimum} phase(s), and obs[{key!r}] has {len(present)}. "
            "Check the column and the order."
        )
    code_of_label = [present.index(identity) if identity in present else -1 for identity in identities]
    return Phases(
        [labels[identities.index(name)] for name in present], np.array([*code_of_label, -1])[column.codes]
    )
