"""Draw the README's picture of the mouse intestine, docs/_static/tissue.png."""

from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.ticker import PercentFormatter

import scsrca

PICTURE = Path(__file__).parents[1] / "docs" / "_static" / "tissue.png"
CRYPT_COLOR = "#b2182b"
VILLUS_COLOR = "#6b8fb3"


def draw_shares(adata, ax):
    """Draw each zone's share of dividing cells with its interval, from the crypt up to the villus's tip."""
    table = scsrca.tl.compare_cycle(adata, "cell_type")
    shares = table["dividing"]
    errors = [shares - table["dividing_lower"], table["dividing_upper"] - shares]
    names = [name.replace("_", " ") for name in table.index]
    colors = [CRYPT_COLOR if name == "crypt" else VILLUS_COLOR for name in names]
    bars = ax.barh(names, shares, xerr=errors, color=colors, error_kw={"linewidth": 1})
    ax.bar_label(bars, [f"{share:.0%}" for share in shares], padding=4)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(title="Which zones divide", xlabel="Dividing cells", xlim=(0, 0.85), xticks=[0, 0.4, 0.8])
    ax.spines[["top", "right"]].set_visible(False)


if __name__ == "__main__":
    adata = scsrca.datasets.intestine()
    adata.obs["region"] = adata.obs["cell_type"].str.split("_").str[0].astype("category")
    scsrca.tl.cell_cycle(adata)
    scsrca.tl.cell_cycle(adata, n_dims=2, key_added="sphere")

    plt.rcParams["font.size"] = 11
    figure, (ring, sphere, shares) = plt.subplots(
        1, 3, figsize=(13, 4.4), width_ratios=[1.5, 1.55, 0.8], layout="constrained"
    )
    scsrca.pl.sphere(adata, "cycle_stage", basis="cycle", title="Each cell's stage", ax=ring, show=False)
    scsrca.pl.sphere(
        adata,
        "region",
        basis="sphere",
        palette=[CRYPT_COLOR, VILLUS_COLOR],
        title="From division to rest",
        legend_loc="upper left",
        ax=sphere,
        show=False,
    )
    draw_shares(adata, shares)
    figure.savefig(PICTURE, dpi=130)
