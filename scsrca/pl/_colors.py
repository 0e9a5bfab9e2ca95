"""What each cell is coloured by, and in which colours."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap, to_hex

from scsrca._adata.accessors import Key, gene_reference, is_accessor, key_label, plain_key
from scsrca._adata.colors import phase_palette
from scsrca._adata.columns import column
from scsrca._adata.expression import expression, unknown_genes
from scsrca._adata.features import gene_holder
from scsrca._adata.fits import FitSlots
from scsrca._adata.stored import in_memory
from scsrca._genes.phases import are_phases, cycle_rank
from scsrca._stats.angles import TURN
from scsrca._utils.messages import listing
from scsrca._utils.types import Array

from ._style import visible

# A wheel of hues, none so pale that it fades on white or so dull that it passes for the grey of rest.
CYCLIC_MAP = LinearSegmentedColormap.from_list(
    "cycle", ["#7b2a8f", "#2b4bb5", "#1b93c4", "#2e9e5b", "#d99a00", "#d6403a", "#7b2a8f"]
)
# Okabe and Ito's colours, which stay distinct in the common forms of colour blindness.
SAFE_COLORS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#000000")
# Tol's muted colours, as safe, for categories that should not be taken for phases.
_GROUP_COLORS = ("#332288", "#cc6677", "#ddcc77", "#117733", "#88ccee", "#882255", "#44aa99", "#999933")


class Coloring(NamedTuple):
    """Numbers, or categories of text with a colour for each. ``to_store`` has colours new to ``uns``."""

    name: str
    values: Any
    palette: dict[str, str] | None = None
    to_store: list[str] | None = None

    @property
    def is_angle(self) -> bool:
        is_position = self.palette is None and self.name.endswith("_position")
        return is_position and not np.any((self.values < 0) | (self.values > TURN))

    def only(self, shown: Array) -> "Coloring":
        """Make the values of the other cells missing."""
        if self.palette is None:
            return self._replace(values=np.where(shown, self.values, np.nan))
        return self._replace(values=pd.Series(self.values).where(shown).array)

    def only_groups(self, groups: Sequence[str]) -> "Coloring":
        """Keep these categories, unless this has none of them."""
        kept = {label: color for label, color in (self.palette or {}).items() if label in groups}
        return self._replace(values=self.values.set_categories(list(kept)), palette=kept) if kept else self


def _given_palette(palette: Any, labels: list[str]) -> dict[str, str]:
    if isinstance(palette, Mapping):
        colors = {str(label): color for label, color in palette.items()}
        if missing := [label for label in labels if label not in colors]:
            raise KeyError(
                f"palette has no colour for {listing(missing)}. Add them, or give a list of colours."
            )
        return {label: to_hex(colors[label]) for label in labels}
    if isinstance(palette, str | Colormap):
        if isinstance(palette, str) and palette not in colormaps:
            raise ValueError(
                f"palette={palette!r} is no matplotlib colour map. Try 'tab10', or a list of colours."
            )
        cmap = colormaps.get_cmap(palette)
        palette = cmap(np.arange(cmap.N) if cmap.N <= 20 else np.linspace(0, 1, len(labels)))
    elif hasattr(palette, "by_key"):
        palette = palette.by_key()["color"]
    return {label: to_hex(palette[i % len(palette)]) for i, label in enumerate(labels)}


def _default_palette(labels: list[str]) -> dict[str, str]:
    if are_phases(labels):
        return phase_palette(labels)
    return _given_palette(
        _GROUP_COLORS if len(labels) <= len(_GROUP_COLORS) else "tab20" if len(labels) <= 20 else "turbo",
        labels,
    )


def categorical_coloring(adata: AnnData, key: Key, palette: Any = None) -> Coloring:
    series, is_column = column(adata, "obs", key), isinstance(plain_key(key), str)
    key = key_label(key)
    values = pd.Categorical(series).rename_categories(str)
    labels, stored = list(values.categories), in_memory(adata.uns.get(f"{key}_colors", ()))
    shown = sorted(labels, key=cycle_rank) if are_phases(labels) else labels
    to_store = None
    if palette is not None:
        colors = _given_palette(palette, shown)
    elif len(stored) >= len(labels):
        colors = _given_palette([str(color) for color in stored], labels)
    else:
        colors = _default_palette(shown)
        # A fit writes the colours of its own phases, but concat drops them.
        is_of_fit = FitSlots(adata, key.rpartition("_")[0]).is_cycle
        may_store = is_of_fit if are_phases(labels) else series.dtype == "category"
        if is_column and may_store and not adata.is_view:
            to_store = [colors[label] for label in labels]
    values = values.reorder_categories(shown).remove_unused_categories()
    adapt = visible if palette is None else str
    return Coloring(key, values, {label: adapt(colors[label]) for label in values.categories}, to_store)


def remember_colors(adata: AnnData, colorings: Sequence[Coloring | None]) -> None:
    """Store the colours of a finished plot, as scanpy does, so that a subset keeps them."""
    for coloring in colorings:
        if coloring is not None and coloring.to_store:
            adata.uns[f"{coloring.name}_colors"] = coloring.to_store


def read_colorings(
    adata: AnnData,
    keys: list[Key | None],
    *,
    layer: Key | None,
    gene_symbols: Key | None,
    use_raw: bool | None,
    palette: Any,
) -> list[Coloring | None]:
    """Look each key up in ``obs`` and then among the genes."""
    if not keys:
        raise ValueError("color is an empty list. Name a column of obs or a gene, or leave color out.")
    gene_holder(adata, use_raw)  # Refuses use_raw=True without a .raw.
    genes: list[Key] = list(dict.fromkeys(key for key in keys if _is_gene(adata, key)))
    names = [gene for gene in genes if not is_accessor(gene)]
    if names and (unknown := unknown_genes(adata, names, layer, gene_symbols, use_raw)):
        raise KeyError(
            f"Cannot colour by {listing(unknown)}: no such column of obs, and no such gene. The columns are "
            f"{listing(adata.obs.columns, 20)}, and genes have names such as {listing(adata.var_names[:3])}; "
            "for gene symbols kept in var, pass gene_symbols=."
        )
    values = expression(adata, genes, layer, gene_symbols, use_raw) if genes else pd.DataFrame()

    def read(key: Key) -> Coloring:
        is_gene = _is_gene(adata, key)
        series = values.iloc[:, genes.index(key)] if is_gene else column(adata, "obs", key)
        if pd.api.types.is_numeric_dtype(series) and not pd.api.types.is_bool_dtype(series):
            return Coloring(key_label(key), series.to_numpy(np.float64, na_value=np.nan))
        return categorical_coloring(adata, key, palette)

    return [None if key is None else read(key) for key in keys]


def _is_gene(adata: AnnData, key: Key | None) -> bool:
    if is_accessor(key):
        return gene_reference(key) is not None
    return key is not None and key not in adata.obs.columns
