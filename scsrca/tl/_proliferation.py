from collections.abc import Mapping

from anndata import AnnData

from scsrca._adata.accessors import Key
from scsrca._adata.choosing import choose_matrix
from scsrca._adata.slots import Slots, check_writable, write
from scsrca._cycle.proliferation import match_programme, measure_samples
from scsrca._genes.mixed_species import CellsToFit
from scsrca._utils import log


def proliferation(
    adata: AnnData,
    *,
    layer: Key | None = None,
    use_raw: bool | None = None,
    values: str | None = None,
    species: str | None = None,
    gene_symbols: Key | None = None,
    key_added: str = "proliferation",
    copy: bool = False,
) -> AnnData | None:
    """Measure how much the cells of each bulk sample or spot divide.

    A mixture of cells has no phase, but it has a level of the genes that only dividing cells express. Each
    sample is compared with a packaged reference and never with the others, so one sample is enough, and
    values from different studies are on one scale. :doc:`/bulk` has the method and its limits.

    Parameters
    ----------
    adata
        Samples x genes, as counts, TPM or other shares, or the logs of one plus these. Keep all genes.
    layer
        Read this layer instead of ``X``.
    use_raw
        Read ``.raw``. By default the matrix is chosen as in :func:`cell_cycle`.
    values
        What the matrix holds: "counts", "shares" (such as TPM), "log", "log2" or "log10". By default that is
        told from the values.
    species
        A common or Latin name, as in :func:`cell_cycle`. By default it is told from the genes' names.
    gene_symbols
        A column of ``var`` with symbols or ids, if ``var_names`` are neither.
    key_added
        The name to write under.
    copy
        Write to a copy and return it.

    Returns
    -------
    The copy if ``copy=True``, else ``None``. Writes:

    ``obs["proliferation"]``
        Near 0 at rest, and about 1 if all RNA is from usual dividing cells. It is an index, not a
        percentage: fast cultures reach 2. NaN, with a warning, where a sample has too few counts.
    ``uns["proliferation"]``
        The ``markers`` and ``species`` that were used, and in ``params`` the matrix and its scale.

    Examples
    --------
    >>> import scanpy, scsrca
    >>> zones = scanpy.get.aggregate(scsrca.datasets.intestine(), "cell_type", "sum")  # doctest: +SKIP
    >>> scsrca.tl.proliferation(zones, layer="sum")  # doctest: +SKIP
    >>> zones.obs["proliferation"].round(2).loc[["crypt", "villus_3"]].tolist()  # doctest: +SKIP
    [0.57, 0.02]
    """
    check_writable(adata, key_added, copy)
    _check_key_is_free(adata, key_added)
    with log.task("computing the level of proliferation") as added:
        source = choose_matrix(adata, layer, use_raw, gene_symbols, None, species, values)
        programme = match_programme(source.genes, source.sought, CellsToFit(source.features.matrix))
        levels, scale = source.read(
            lambda matrix, sampled: measure_samples(matrix, sampled, programme), of_cells=False
        )
        params = source.params | {"values": values or scale}
        record = {
            "markers": source.features.all_names[programme.columns[: programme.n_markers]].to_numpy(object),
            "species": programme.species,
            "params": {name: value for name, value in params.items() if value is not None},
        }
        slots: Slots = {("obs", key_added): levels, ("uns", key_added): record}
        return write(adata, slots, copy, added)


def _check_key_is_free(adata: AnnData, key: str) -> None:
    """Replace only an earlier result. Under the default key, a column that has lost its entry is one."""
    entry = adata.uns.get(key)
    if isinstance(entry, Mapping) and {"markers", "species"} <= entry.keys():
        return
    if key in adata.uns or (key in adata.obs.columns and key != "proliferation"):
        raise ValueError(
            f"key_added={key!r} would overwrite {'uns' if key in adata.uns else 'obs'}[{key!r}], which is "
            "not from tl.proliferation. Pass another key_added, or rename or delete that entry."
        )
