"""Data fetched on first use from pinned commits, and checked by SHA-256."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData, OldFormatWarning, read_h5ad
from scipy import sparse

from scsrca._utils.checks import check_choice

_HOST = "https://raw.githubusercontent.com"
_GTEX = "hrluo/SphericalRotationDimensionReduction/c537674e42b8112fb8a71d68169f37d84f738c9a/GTEx"
_TUMOR = "purvislab/fractional_resistance/3162ccbe2bb372bc14ea7a6f352507e9c885fbb5/data"
_INTESTINE = "rajewsky-lab/novosparc/a3c9f3d76e59c7a601cfcd0e211630e2458d79a3/novosparc/datasets/intestine"
_SHA256 = {
    "Cervix_Endocervix_expression.csv": "71886213d1edf8c2be627a32bfe3045f163508a09cc449106a567b29379717a8",
    "Cervix_Endocervix_ischemic_time.csv": "36b54af9c4eca1f83b1126eda13d79569b9cf6b41931611bc2b87d7a4986e699",
    "Fallopian_Tube_expression.csv": "e88ecc4e07a95eb735427a1dcaf54d8a29a74b53e943e966793fbde6cd5fbdb4",
    "Fallopian_Tube_ischemic_time.csv": "8de19a2fac35f68af5206137c9da91075f3d454c65d9d7760bfbb1ca010b6686",
    "Kidney_Medulla_expression.csv": "33f6ce3b3d1079da07b5ba08d0b472ec6256b8b44aade465bf8f5249e3db8474",
    "Kidney_Medulla_ischemic_time.csv": "d7461ed1dba9488cf1387127f84154b3b55af37de18a1d0a03a389b66095e742",
    "dge.tsv.gz": "1dcc550ee7018b9f1f82f579d42df1862c3dc96d400825c5e6d789143ea00a87",
    "tumor_preprocessed.h5ad": "7512b18f3bbe685649a0fb2cbd31bd250df8c392bd4eb3408caf1bc9c0a7d834",
    "zones.tsv": "8c08e2d290faa6dbac7ca9c4f6d9e2293978735ff8410eb842500595c83fb21b",
}
_TISSUES = ("Kidney_Medulla", "Fallopian_Tube", "Cervix_Endocervix")


def _fetch(source: str, name: str) -> Path:
    """Return a checked copy from the cache. If the user's cache is read-only, downloads go to the default."""
    import pooch

    default = Path(pooch.os_cache("scsrca"))
    chosen = Path(os.environ.get("SCSRCA_DATA_DIR") or default).expanduser()
    nearest = next(folder for folder in (chosen.absolute(), *chosen.absolute().parents) if folder.exists())
    folder = chosen if os.access(nearest, os.W_OK) else default
    for path in (chosen / name, folder / name):
        if path.is_file() and pooch.file_hash(str(path)) == _SHA256[name]:
            return path
    url = f"{_HOST}/{source}/{name}"
    damaged = f" The copy in {chosen} has the wrong checksum." if (chosen / name).exists() else ""
    by_hand = (
        f"{damaged} Fetch {url} (SHA-256 {_SHA256[name]}) and put it in {chosen}, or in another folder that "
        "you name in the environment variable SCSRCA_DATA_DIR."
    )
    try:
        return Path(pooch.retrieve(url, f"sha256:{_SHA256[name]}", fname=name, path=folder))
    except ValueError as error:
        raise OSError(
            f"The download of {name} has the wrong SHA-256 checksum and was discarded.{by_hand}"
        ) from error
    except OSError as error:
        raise OSError(f"Could not download {name} ({type(error).__name__}).{by_hand}") from error


def gtex(tissue: str) -> AnnData:
    """Load one of the three small GTEx tissues that the SRCA paper uses.

    Bulk RNA-seq by the GTEx Consortium, cut to 1,000 genes by the paper's authors. The files are
    downloaded once, to the folder in ``SCSRCA_DATA_DIR`` or else your user cache.

    Parameters
    ----------
    tissue
        ``"Kidney_Medulla"`` (4 samples), ``"Fallopian_Tube"`` (9) or ``"Cervix_Endocervix"`` (10).
        Case and punctuation do not matter.

    Returns
    -------
    Donors x genes, not normalised or logged, with ``obs["tissue"]``, ``obs["age"]`` in years and
    ``obs["ischemic_time"]`` in minutes.

    Examples
    --------
    >>> import scsrca
    >>> scsrca.datasets.gtex("Kidney_Medulla").shape  # doctest: +SKIP
    (4, 1000)
    """
    tissue = "_".join(str(tissue).replace("-", " ").replace("_", " ").title().split())
    check_choice("tissue", tissue, _TISSUES)
    values = pd.read_csv(_fetch(_GTEX, f"{tissue}_expression.csv"), index_col=0)
    donors = pd.read_csv(_fetch(_GTEX, f"{tissue}_ischemic_time.csv"), index_col=0).loc[values.index]
    obs = donors.rename(columns={"TRISCHD": "ischemic_time", "AGE": "age"}).rename_axis(None)
    obs["tissue"] = pd.Categorical([tissue] * len(obs))
    return AnnData(np.array(values, np.float64, order="C"), obs=obs, var=pd.DataFrame(index=values.columns))


def intestine() -> AnnData:
    """Load cells of the mouse small intestine, where the crypt divides and the villus rests.

    10x counts by Moor et al. (2018), as the novoSpaRc project keeps them. The files are downloaded once,
    to the folder in ``SCSRCA_DATA_DIR`` or else your user cache.

    Returns
    -------
    1,383 cells x 27,998 genes, as counts in a CSR matrix. ``obs["zone"]`` runs from 0 in the crypt to 6 at
    the tip of the villus, and ``obs["cell_type"]`` names it: ``crypt``, ``villus_1`` ... ``villus_6``.
    No cell has a measured phase.

    Examples
    --------
    >>> import scsrca
    >>> scsrca.datasets.intestine().shape  # doctest: +SKIP
    (1383, 27998)
    """
    zones = pd.read_csv(_fetch(_INTESTINE, "zones.tsv"), sep="\t", index_col=0)["zone"]
    genes, blocks = [], []
    with pd.read_csv(_fetch(_INTESTINE, "dge.tsv.gz"), sep="\t", index_col=0, chunksize=4000) as chunks:
        for chunk in chunks:
            genes += list(chunk.index)
            blocks.append(sparse.csr_matrix(chunk.to_numpy(np.float32)))
    # The matrix's header lists the barcodes in another order than its columns, which follow the zones' file.
    obs = zones.rename_axis(None).to_frame()
    obs["cell_type"] = pd.Categorical([f"villus_{zone}" if zone else "crypt" for zone in zones])
    return AnnData(sparse.vstack(blocks).T.tocsr(), obs=obs, var=pd.DataFrame(index=genes))


def tumor_4i() -> AnnData:
    """Load protein imaging of a breast tumour under three doses of palbociclib.

    Iterative indirect immunofluorescence by Zikry et al. (2024). The file is downloaded once, to the
    folder in ``SCSRCA_DATA_DIR`` or else your user cache.

    Returns
    -------
    9,011 cells x 14 z-scored features. ``obs["well"]`` is the dose. The study's authors computed
    ``obs["phase"]`` from these same features, so it is no independent truth.

    Examples
    --------
    >>> import scsrca
    >>> scsrca.datasets.tumor_4i().shape  # doctest: +SKIP
    (9011, 14)
    """
    path = _fetch(_TUMOR, "tumor_preprocessed.h5ad")
    with warnings.catch_warnings():
        # The pinned file predates anndata's current format, which users can do nothing about.
        warnings.simplefilter("ignore", OldFormatWarning)
        return read_h5ad(path)
