"""Line up an AnnData with a stored model and project its cells."""

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._cycle.cells import CellStates
from scsrca._cycle.reference.matching import NoLevelsError, check_levels
from scsrca._cycle.reference.model import ReferenceModel
from scsrca._cycle.reference.query import warn_if_background_differs
from scsrca._genes.controls import find_controls
from scsrca._genes.mixed_species import check_one_species
from scsrca._genes.names import Genes
from scsrca._matrix.aligned import Aligned, aligned_at
from scsrca._matrix.standardize import Projection
from scsrca._scale.conversion import on_scale_of, unlogged
from scsrca._scale.detection import STATED, Scale
from scsrca._scale.rescaled import unlog
from scsrca._utils.messages import listing, warn
from scsrca._utils.types import Array

from .accessors import Key, layer_name
from .choosing import best_matrix
from .columns import batches, gene_names, has_column
from .features import DEFAULT, Default, all_features, gene_holder, genes_of, numbered_names
from .keys import embedding_key
from .source import GeneMatrix
from .stored import Stored

MAX_LOADING_LOST = 0.5
_FAR_SHARE = 0.1


def _embedding_columns(adata: AnnData, stored: Stored, layer: Key | None) -> Aligned:
    """Line up an embedding by its labels if both sides have them, and else by position."""
    use_rep, n_features = stored.params["use_rep"], len(stored.genes)
    # Unlabelled features are named after the key that the fit read.
    keys = [key for key in (use_rep, f"X_{use_rep}") if stored.genes.equals(numbered_names(key, n_features))]
    key = embedding_key(adata, keys[0] if keys and keys[0] in adata.obsm else use_rep)
    found = all_features(adata, layer, key)
    if not keys and not found.names.equals(numbered_names(key, len(found.names))):
        columns = found.names.get_indexer(stored.genes)
        if (columns < 0).any():
            raise ValueError(
                f"obsm[{key!r}] lacks the model's columns {listing(stored.genes[columns < 0])}; it has "
                f"{listing(found.names)}. Name them as in the reference."
            )
        return aligned_at(found.matrix, columns)
    if len(found.names) != n_features:
        raise ValueError(
            f"The model was fitted on {n_features} columns of obsm[{use_rep!r}], and these cells "
            f"have {len(found.names)}. Embed them in the same space as the reference."
        )
    return aligned_at(found.matrix, np.arange(n_features))


def _gene_columns(source: GeneMatrix, stored: Stored, reference: AnnData | None) -> Array:
    """Find the model's genes; those missing, under the other names that the reference has for them."""
    genes, columns = source.genes, source.columns.copy()
    if reference is None or (columns >= 0).all():
        return columns
    known = genes_of(gene_holder(reference, reference.raw is not None and stored.params.get("use_raw")))
    in_reference = known.find(stored.genes) if known.names.is_unique else np.full(len(columns), -1)
    for naming in known.other_namings.values():
        names = naming.names[in_reference]
        is_usable = (in_reference >= 0) & (names != "") & ~names.duplicated(keep=False)
        sought = np.flatnonzero(
            (columns < 0) & is_usable & ~names.isin(genes.names[genes.names.duplicated()])
        )
        found = genes.find(names[sought])
        columns[sought] = np.where(np.isin(found, columns), -1, found)
    return columns


def _query_matrix(
    adata: AnnData, stored: Stored, layer: Key | Default | None, gene_symbols: Key | None, values: str | None
) -> GeneMatrix:
    """Read what the call or the fit named. Where a cycle that reads levels chose, choose again."""
    params, is_default = stored.params, isinstance(layer, Default)
    name = layer_name(layer) if not isinstance(layer, Default) else params.get("layer")
    reads_levels = bool(stored.controls) or (stored.values is not None and stored.values.scale.holds_levels)
    was_chosen = is_default and not params.get("layer_was_named", name is not None)
    if was_chosen and (reads_levels or name not in adata.layers):
        name = None
    named = GeneMatrix(
        adata,
        name,
        False,
        gene_symbols,
        stated=values,
        model_genes=stored.genes,
        are_transcripts=bool(stored.controls),
    )
    if name or stored.cycle is None or stored.version == 1:
        return named
    if is_default and params.get("use_raw") and adata.raw is not None:
        return replace(named, use_raw=True)
    return best_matrix(replace(named, is_named=False), by_values=is_default and reads_levels)


def _check_missing(stored: Stored, missing: Array, genes: Genes) -> None:
    if not missing.any():
        return
    lost = float(np.sum(stored.sphere.components[:, missing] ** 2) / len(stored.sphere.components))
    summary = (
        f"{missing.sum():,} of the model's {len(missing):,} genes are missing "
        f"({listing(stored.genes[missing], 3)}), with {lost:.1%} of the loading."
    )
    if lost > MAX_LOADING_LOST:
        raise ValueError(
            f"{summary} The limit is {MAX_LOADING_LOST:.0%}. {genes.describe()} "
            "Check that both name genes alike "
            "(gene_symbols= picks a var column), or refit the reference on the shared genes."
        )
    warn(f"{summary} They {'are left out' if stored.controls else 'count as their mean in the reference'}.")


def _on_any_scale(source: GeneMatrix, stored: Stored, columns: Array) -> Aligned:
    """Line up markers and controls, unlogged, for a model that reads absolute levels."""
    values, controls = source.values, source.genes.find(stored.controls)
    if not values.sampled.scale.is_sure and (fitted := STATED.get(stored.params.get("values", ""))):
        values = values.taken_as(Scale("log", fitted[1], is_sure=False)) if fitted[1] else values
    values.report(str(source))
    values = values.on_one_scale()
    if (controls < 0).any():
        by_symbol = find_controls(source.genes, list(stored.controls.values()), columns[columns >= 0])
        controls = np.where((controls >= 0) | np.isin(by_symbol, controls), controls, by_symbol)
    try:
        check_levels(values.sampled, controls)
    except NoLevelsError as reason:
        raise ValueError(
            f"The model reads absolute levels, from counts or log values on any scale, but {reason}. "
            "Pass all genes, unscaled (layer= names a layer), or run scsrca.tl.cell_cycle on these cells."
        ) from None
    return aligned_at(unlogged(values.matrix, values.sampled.scale), np.concatenate([columns, controls]))


def _on_the_models_scale(
    source: GeneMatrix, stored: Stored, columns: Array, reference: AnnData | None
) -> Aligned:
    record, present = stored.values, columns >= 0
    if record is None:
        return aligned_at(source.features.matrix, columns)
    # Only a fit that records ``values`` has undone anything, so any other may have read the same flaw.
    values = source.stored_values
    if record.scale.holds_levels and ("values" in stored.params or not values.sampled.scale.holds_levels):
        values = source.values
        values.report(str(source), of_cells=stored.cycle is not None)
    has_all_genes = (
        reference is not None
        and reference.n_vars == record.n_genes
        and bool(gene_names(reference).isin(source.features.all_names).all())
    )
    mass = np.abs(unlog(stored.sphere.standardizer.mean, record.scale.base)) + 1e-300
    matrix = on_scale_of(
        record,
        values,
        columns[present],
        mass[present].sum() / mass.sum(),
        has_all_genes=has_all_genes,
        is_own_total=stored.cycle is not None,
    )
    return aligned_at(matrix, columns)


def align(
    adata: AnnData,
    stored: Stored,
    layer: Key | Default | None = DEFAULT,
    gene_symbols: Key | None = None,
    reference: AnnData | None = None,
    values: str | None = None,
) -> Aligned:
    """Find a model's features in the data, on its scale. Give ``reference`` if these are other cells."""
    if stored.params.get("use_rep") is not None:
        if values is not None:
            raise ValueError("values describes genes, and this model reads an embedding. Leave it out.")
        return _embedding_columns(adata, stored, None if isinstance(layer, Default) else layer)
    source = _query_matrix(adata, stored, layer, gene_symbols, values)
    matrix, columns = source.features.matrix, _gene_columns(source, stored, reference)
    _check_missing(stored, columns < 0, source.genes)
    if reference is not None:
        check_one_species(source.genes, columns[columns >= 0], matrix)
    if stored.controls:
        aligned = _on_any_scale(source, stored, columns)
    else:
        aligned = _on_the_models_scale(source, stored, columns, reference)
    params = {
        name: value for name, value in source.params.items() if name in stored.params or name == "layer"
    }
    return aligned._replace(column_of_feature=source.columns_in_var(columns), params=params)


def _batch_codes(adata: AnnData, stored: Stored) -> Array:
    key = stored.params.get("batch_key")
    if key is None:
        return np.full(adata.n_obs, -1)
    if has_column(adata, "obs", key):
        labels = batches(adata, key)
        codes = pd.Index(stored.batches).get_indexer(labels.categories)[labels.codes]
        cause = f"are in batches that the reference lacks ({listing(labels[codes < 0].unique())})"
    else:
        codes, cause = np.full(adata.n_obs, -1), f"have no batch, as obs has no column {key!r}"
    if (codes < 0).any():
        warn(
            f"{np.sum(codes < 0):,} cells {cause}. "
            "They get no batch's offset or background, so their own batch effect remains. "
            "If they cover the cycle, run scsrca.tl.cell_cycle on them instead."
        )
    return codes


def project_cells(adata: AnnData, stored: Stored, aligned: Aligned) -> tuple[Projection, CellStates | None]:
    if stored.cycle is None:
        return stored.sphere.project(aligned.matrix, aligned.feature_of_column), None
    batch_codes = _batch_codes(adata, stored)
    cells = stored.cycle.read(stored.sphere, aligned.matrix, batch_codes, aligned.feature_of_column)
    if isinstance(stored.cycle, ReferenceModel):
        warn_if_background_differs(stored.cycle, aligned, batch_codes, cells)
    return cells.on(stored.sphere), cells


def warn_if_far(stored: Stored, residuals: Array) -> None:
    """Warn if many cells lie further from the sphere than the reference's do."""
    reach = stored.reach
    if stored.version == 1 and not stored.report.get("interpolates"):
        reach = 2 * np.sqrt(stored.report.get("mse", np.inf)) + stored.sphere.radius
    if reach is not None and (share := np.mean(residuals > reach)) > _FAR_SHARE:
        warn(
            f"{share:.0%} of the cells lie far from all cells of the reference, so their places mean little. "
            "They may be of another type, or normalised to another scale. See the residual in obs."
        )
