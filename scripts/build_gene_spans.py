"""Pick out the spans of the markers and controls: ``python scripts/build_gene_spans.py``."""

import pandas as pd

from scsrca._genes.markers.table import packaged_table

from sources import PACKAGE_DATA, reference_file

HEADER = """\
# Bases from start to end of the markers and controls; 0 where unknown. From Ensembl 109, by way of
# stephenturner/annotables. Built by scripts/build_gene_spans.py.
"""


def build():
    genes = pd.concat([packaged_table(), packaged_table("control_genes")]).set_index("human_symbol")
    spans = pd.read_csv(reference_file("genes/gene_spans.csv.gz")).groupby("ensgene")["span"].max()
    # A gene's further ids lie on alternative haplotypes, which may hold only a part of it.
    columns = {
        f"{species}_span": genes[f"{species}_id"].str.split().explode().map(spans).groupby(level=0).max()
        for species in ("human", "mouse")
    }
    return pd.DataFrame(columns).fillna(0).astype(int)


if __name__ == "__main__":
    (PACKAGE_DATA / "gene_spans.tsv").write_text(HEADER + build().to_csv(sep="\t", lineterminator="\n"))
