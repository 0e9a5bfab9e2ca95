"""Tell which fit a key names, and what is left of it: ``anndata.concat`` drops the model, for one."""

from collections.abc import Mapping
from typing import Any

from anndata import AnnData

from .accessors import Key, embedding_name

FORMAT_VERSION = 3
CYCLE_COLUMNS = ("position", "position_sd", "strength", "phase", "dividing", "stage", "confidence")


class FitSlots:
    """What an AnnData holds under one ``key_added``."""

    def __init__(self, adata: AnnData, key: str) -> None:
        entry = adata.uns.get(key)
        self.key = key
        self.entry: Mapping[str, Any] = (
            entry if isinstance(entry, Mapping) and "format_version" in entry else {}
        )
        columns = {name for name in CYCLE_COLUMNS if f"{key}_{name}" in adata.obs.columns}
        has_points = f"X_{key}_cartesian" in adata.obsm
        # A cycle has a known origin and phases. Format 1 does not say which cells divide.
        self.is_cycle = "position" in columns
        self.tells_dividing = self.is_cycle and "dividing" in columns
        # One column alone may be the user's own.
        self.owns_columns = len(columns & {"position", "position_sd", "strength"}) > 1 or (
            "cycle_model" in self.entry if self.entry else self.is_cycle and has_points
        )
        self.exists = bool(self.entry) or has_points or self.owns_columns

    @property
    def has_model(self) -> bool:
        self.check_version()
        return bool(self.entry)

    def check_version(self) -> None:
        if (version := int(self.entry.get("format_version", 0))) > FORMAT_VERSION:
            raise ValueError(
                f"uns[{self.key!r}] has format_version {version}, and this scsrca reads up to "
                f"{FORMAT_VERSION}. It was saved by a newer release: upgrade scsrca, or run the fit again."
            )


def find_fit(adata: AnnData, basis: Key) -> FitSlots:
    """Return the fit that ``basis`` means: ``X_cycle`` is ``cycle``, unless a fit has that very key."""
    named = FitSlots(adata, embedding_name(basis))
    return named if named.exists else FitSlots(adata, named.key.removeprefix("X_"))
