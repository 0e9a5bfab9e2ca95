"""Read back the phases and stages of a fit, however their names have been respelled since."""

import numpy as np
from anndata import AnnData

from scsrca._genes.phases import PHASE_STARTS, STAGE_STARTS, phase_of
from scsrca._utils.messages import listing
from scsrca._utils.types import Array

from .columns import categories

_PHASE_OF_STAGE = {"G0": "G1", "G0/G1": "G1", "G1/S": "G1", "G2": "G2M", "M": "G2M"}


def phase_masks(adata: AnnData, key: str) -> dict[str, Array]:
    """Mask the cells in G1, S and G2M. A finer label counts for the phase that holds it."""
    return _masks(adata, f"{key}_phase", {name: name for name in PHASE_STARTS} | _PHASE_OF_STAGE)


def stage_masks(adata: AnnData, key: str) -> dict[str, Array]:
    return _masks(adata, f"{key}_stage", {name: name for name in ("G0", *STAGE_STARTS)})


def _masks(adata: AnnData, name: str, meanings: dict[str, str]) -> dict[str, Array]:
    labels, wanted = categories(adata, name), dict.fromkeys(meanings.values())
    meant = [meanings.get(str(phase_of(label))) for label in labels.categories]
    unknown = [label for label, meaning in zip(labels.categories, meant, strict=True) if meaning is None]
    if unknown or labels.isna().any():
        raise ValueError(
            f"obs[{name!r}] holds {listing(unknown) if unknown else 'missing values'}, and every cell must "
            f"be in one of {', '.join(wanted)}. Restore the names, or run scsrca.tl.cell_cycle again."
        )
    return {each: np.array([meaning == each for meaning in meant])[labels.codes] for each in wanted}
