import pandas as pd
from matplotlib.axes import Axes

from ._colors import SAFE_COLORS
from ._figure import Drawn, Target, finish, panels, set_title, tidy

# The two spheres often nearly coincide, so they differ in line and marker as well as in colour.
_STYLES = {"srca": "o-", "spca": "x--", "pca": "s:"}


def n_dims(
    table: pd.DataFrame,
    *,
    title: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Target = None,
) -> Drawn:
    """Plot held-out error against dimension, with its standard error, for SRCA, SPCA and PCA.

    Parameters
    ----------
    table
        What :func:`scsrca.tl.select_n_dims` returned.
    title, ax, show, return_fig, save
        As in :func:`sphere`.

    Returns
    -------
    As :func:`sphere`.

    Examples
    --------
    >>> import scsrca
    >>> table = scsrca.tl.select_n_dims(scsrca.datasets.torus())
    >>> scsrca.pl.n_dims(table, show=False).get_ylabel()
    'Held-out mean squared error'
    """
    needed = {*_STYLES, *(f"{name}_se" for name in _STYLES)}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table):
        raise ValueError("table must be what scsrca.tl.select_n_dims returns. Call that first.")
    with panels(1, ax, save, (4.6, 3.4)) as [panel]:
        for i, (method, style) in enumerate(_STYLES.items()):
            places = table.index + 0.05 * (i - 1)  # Side by side, so that the bars do not hide each other.
            panel.errorbar(
                places,
                table[method],
                table[f"{method}_se"],
                fmt=style,
                color=SAFE_COLORS[i],
                label=method.upper(),
            )
        panel.set(xticks=table.index, xlabel="Dimensions (n_dims)", ylabel="Held-out mean squared error")
        panel.legend(frameon=False)
        set_title(panel, title, "")
        tidy(panel)
        return finish([panel], show, return_fig, save, "n_dims")
