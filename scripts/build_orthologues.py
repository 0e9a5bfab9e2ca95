"""Pick out the orthologues of the markers and controls: ``python scripts/build_orthologues.py``."""

import pandas as pd
from scipy.optimize import linear_sum_assignment

from scsrca._genes.markers.table import packaged_table
from scsrca._genes.species import SPECIES

from sources import PACKAGE_DATA, reference_file

HEADER = """\
# Orthologues of the markers and controls, the likeliest first. Each stands for one human gene only.
# From HGNC's HCOP, by way of igordot/babelgene (MIT). Built by scripts/build_orthologues.py.
"""
# A pair needs this share of the support that either of its genes has with its best partner.
LEAST_SHARE = 0.6
# Paralogues of the fly and worm that serve the germ line, neurons or dosage compensation come last.
# This list is model-labelled.
SPECIALISED = (
    *("twe", "aust", "sofe", "betaTub85D", "Klp59C"),
    *("wee-1.1", "plk-2", "cdc-25.3", "dpy-27", "mec-7", "mec-12", "ben-1", "tbb-4"),
)


def our_genes():
    """Return the human symbol for each id, and each symbol's claim on an orthologue that is shared."""
    markers = packaged_table().merge(packaged_table("cell_cycle_reference"), how="left")
    genes = pd.concat([markers, packaged_table("control_genes")]).set_index("human_symbol")
    ids = genes["human_id"].str.split().explode().dropna()
    return pd.Series(ids.index, ids.to_numpy()), genes["drop"].fillna(-1)


def credible_pairs(pairs):
    """Drop the pairs that are mere paralogues. A namesake is always believed."""
    gene = pairs["ensembl"].fillna(pairs["symbol"])
    is_namesake = pairs["symbol"].str.upper() == pairs["human_symbol"].str.upper()
    pairs = pairs.assign(gene=gene, is_namesake=is_namesake)
    best = [pairs.groupby(side)["support_n"].transform("max") for side in ("gene", "human_ensembl")]
    is_supported = pairs["support_n"] >= LEAST_SHARE * pd.concat(best, axis=1).max(axis=1)
    return pairs[is_namesake | (is_supported & ~gene.isin(gene[is_namesake]))]


def one_each(pairs):
    """Give each orthologue to one human gene, so that the first choices have the most support in all."""
    merit = pairs["support_n"] + 20 * pairs["is_namesake"] + pairs["claim"] / 10
    pairs = pairs.assign(merit=merit.mask(pairs["symbol"].isin(SPECIALISED), 1.0))
    pairs = pairs.sort_values(["merit", "gene"], ascending=[False, True], kind="stable")
    table = pairs.pivot_table("merit", "human_symbol", "gene", aggfunc="max", fill_value=0)
    rows, columns = linear_sum_assignment(table, maximize=True)
    is_first = pd.MultiIndex.from_frame(pairs[["human_symbol", "gene"]]).isin(
        list(zip(table.index[rows], table.columns[columns], strict=True))
    )
    pairs = pd.concat([pairs[is_first], pairs[~is_first]]).drop_duplicates("gene")
    owner = pairs.groupby("symbol")["human_symbol"].transform("first")
    return pairs.assign(symbol=pairs["symbol"].where(owner == pairs["human_symbol"]))


def build():
    source = pd.read_csv(reference_file("genes/orthologues.csv.gz"))
    symbol_of_id, claims = our_genes()
    human_symbols = set(source["human_symbol"].dropna().str.upper())
    tables = []
    for name, species in SPECIES.items():
        if name in ("human", "mouse"):
            continue
        pairs = credible_pairs(source[source["species"] == species.latin])
        pairs = pairs.assign(human_symbol=pairs["human_ensembl"].map(symbol_of_id)).dropna(
            subset="human_symbol"
        )
        pairs = one_each(pairs.assign(claim=pairs["human_symbol"].map(claims)))
        if species.is_vertebrate:
            # Vertebrates share their nomenclature, so another human gene's symbol means that gene.
            is_anothers = pairs["symbol"].str.upper().isin(human_symbols) & ~pairs["is_namesake"]
            pairs["symbol"] = pairs["symbol"].mask(is_anothers)
        pairs = pairs.dropna(subset=["symbol", "ensembl"], how="all").sort_values(
            "human_symbol", kind="stable"
        )
        tables.append(pairs.assign(species=name, id=pairs["ensembl"]))
    return pd.concat(tables)[["species", "human_symbol", "symbol", "id"]]


if __name__ == "__main__":
    text = build().to_csv(sep="\t", index=False, lineterminator="\n")
    (PACKAGE_DATA / "orthologues.tsv").write_text(HEADER + text)
