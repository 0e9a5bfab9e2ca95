"""Fit a sphere to 247 sorted stem cells, print the spread of each phase, and write quickstart.png."""

import matplotlib.pyplot as plt

import scsrca

adata = scsrca.datasets.leng2015()

# A sphere through the highly variable genes.
scsrca.tl.srca(adata)
print(scsrca.metrics.phase_variance(adata).round(3))

# A circle guided by marker genes. Neither fit sees the sorted phases.
scsrca.tl.cell_cycle(adata)
for basis in ("srca", "cycle"):
    accuracy = scsrca.metrics.cyclic_order(adata, basis=basis).arc_accuracy
    print(f"{basis}: one arc for each phase holds {accuracy:.0%} of the cells")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), width_ratios=[1.3, 1], layout="constrained")
scsrca.pl.sphere(adata, color="phase", arrows=True, title="tl.srca", legend_loc="none", ax=left, show=False)
scsrca.pl.sphere(adata, color="phase", basis="cycle", title="tl.cell_cycle", ax=right, show=False)
figure.savefig("quickstart.png", dpi=130)
print("wrote quickstart.png")
