from collections.abc import Mapping
from itertools import cycle

from matplotlib.axes import Axes

from scsrca._utils.checks import check_choice
from scsrca.metrics import Coranking

from ._colors import SAFE_COLORS
from ._figure import Drawn, Target, finish, keep_plain, panels, set_title, tidy
from ._style import visible

_CURVES = {
    "r_nx": "Neighbours kept, above chance ($R_{NX}$)",
    "q_nx": "Neighbours kept ($Q_{NX}$)",
    "lcmc": "LCMC",
}


def coranking(
    results: Coranking | Mapping[str, Coranking],
    *,
    curve: str = "r_nx",
    title: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Target = None,
) -> Drawn:
    """Plot how well embeddings keep neighbourhoods, from the nearest neighbour to all.

    Parameters
    ----------
    results
        What :func:`scsrca.metrics.coranking` returned, or several such results by name.
    curve
        ``"r_nx"``, ``"q_nx"`` or ``"lcmc"``.
    title, ax, show, return_fig, save
        As in :func:`sphere`.

    Returns
    -------
    As :func:`sphere`.

    Examples
    --------
    >>> import scsrca
    >>> X = scsrca.datasets.torus(200).X
    >>> result = scsrca.metrics.coranking(X, scsrca.SRCA().fit_transform(X))
    >>> len(scsrca.pl.coranking({"SRCA": result}, show=False).lines)
    1
    """
    check_choice("curve", curve, _CURVES)
    named = results if isinstance(results, Mapping) else {"Embedding": results}
    if not named or not all(isinstance(result, Coranking) for result in named.values()):
        raise ValueError("results must be what scsrca.metrics.coranking returns, or a dict of such results.")
    with panels(1, ax, save, (5.0, 3.6)) as [panel]:
        for (name, result), color in zip(named.items(), cycle(map(visible, SAFE_COLORS))):
            panel.plot(
                result.k, getattr(result, curve), color=color, label=f"{name} (WAUC {result.wauc:.2f})"
            )
        panel.set(xscale="log", xlabel="Size of neighbourhood, K", ylabel=_CURVES[curve])
        panel.set_ylim(min(0, panel.get_ylim()[0]), 1.02)
        keep_plain(*panel.legend(frameon=False).get_texts())
        set_title(panel, title, "")
        tidy(panel)
        return finish([panel], show, return_fig, save, "coranking")
