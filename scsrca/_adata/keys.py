"""Decide what a key names: the ``X_`` prefix, and which slots belong to a fit."""

from anndata import AnnData

from scsrca._utils.messages import listing

from .accessors import Key, embedding_name, plain_key
from .fits import CYCLE_COLUMNS, FitSlots


def embedding_key(adata: AnnData, name: Key) -> str:
    """Return the key in ``obsm`` that a name means: itself, or else the same with ``X_`` before it."""
    name = embedding_name(name)
    for key in (name, f"X_{name}"):
        if key in adata.obsm:
            return key
    raise KeyError(
        f"adata.obsm has no embedding {name!r} or 'X_{name}'. Compute it first (scsrca.tl.srca makes 'srca' "
        f"and scsrca.tl.cell_cycle makes 'cycle'), or choose one of: {listing(adata.obsm)}."
    )


def check_key_is_free(
    adata: AnnData, key: str, *, is_cycle: bool, use_rep: str | None = None, batch_key: Key | None = None
) -> None:
    """Refuse a fit's key if it would replace the fit's own input, or what is not an earlier fit's."""
    earlier = FitSlots(adata, key)
    common = [("obsm", f"X_{key}"), ("obsm", f"X_{key}_cartesian"), ("obsm", f"{key}_distance")]
    common += [("varm", f"{key}_loadings"), ("obs", f"{key}_residual")]
    cycle = [("obs", f"{key}_{name}") for name in CYCLE_COLUMNS] + [("obsm", f"{key}_probabilities")]
    inputs = [("obs", plain_key(batch_key)), ("obsm", use_rep and embedding_key(adata, use_rep))]
    replaced = common + (cycle if is_cycle or earlier.owns_columns else [])
    for slot, name in inputs:
        if isinstance(name, str) and (slot, name) in replaced:
            raise ValueError(
                f"key_added={key!r} would overwrite the input {slot}[{name!r}]. Choose a new name."
            )

    # Under the default keys, angles that have lost their companions are still ours.
    is_refit = earlier.exists or f"{key}_residual" in adata.obs.columns or key in ("srca", "cycle")
    foreign = [] if is_refit else list(common)
    foreign += [] if earlier.entry else [("uns", key)]
    foreign += cycle if is_cycle and not earlier.owns_columns else []
    for slot, name in foreign:
        if name in (adata.obs.columns if slot == "obs" else getattr(adata, slot)):
            raise ValueError(
                f"key_added={key!r} would overwrite {slot}[{name!r}], which is not from an earlier fit. "
                "Pass another key_added, or rename or delete that entry."
            )
