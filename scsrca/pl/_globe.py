import html
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.colors import Colormap, to_hex

from scsrca._adata.results import read_angles
from scsrca._common import Array, check_count, import_extra
from scsrca._core.angles import TURN, to_angles, to_unit_vectors

from ._colors import CYCLIC_MAP, MISSING_COLOR, Coloring, read_colorings, remember_colors
from ._figure import Target, as_list, check_target, prepared_path
from ._views import JITTER_NOTE, degrees, two_angles, view_note

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

# The ball lies a little below the cells, so that it hides only those on the far side.
_BALL_RADIUS, _GRID_RADIUS = 0.97, 0.975


def globe(
    adata: AnnData,
    color: str | None = None,
    *,
    basis: str = "srca",
    hover: str | Sequence[str] = (),
    palette: Any = None,
    cmap: str | Colormap | None = None,
    layer: str | None = None,
    gene_symbols: str | None = None,
    size: float | None = None,
    title: str | None = None,
    max_cells: int = 100_000,
    save: Target = None,
) -> "Figure":
    """Make a sphere that can be turned with the mouse and names each cell. Needs the ``plotly`` extra.

    The cells of a circle are spread about the equator at random, so that they do not hide each other.

    Parameters
    ----------
    adata, basis, palette, cmap, layer, gene_symbols
        As in :func:`sphere`.
    color
        One column of ``obs`` or one gene.
    hover
        Further columns or genes to show for the cell under the mouse.
    size
        Diameter of the points, in pixels.
    title
        Plain text above the globe.
    max_cells
        Of more cells than this a fixed random sample is drawn, and the title says so.
    save
        A path ending in ``.html``. The file holds all that it needs, and opens offline.

    Returns
    -------
    A plotly figure, which a notebook shows.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.srca(adata)
    >>> [trace.name for trace in scsrca.pl.globe(adata, "phase").data if trace.showlegend]
    ['G1', 'S', 'G2']
    """
    plotly = import_extra("plotly.graph_objects", "plotly", "pl.globe")
    check_target(save)
    check_count("max_cells", max_cells)
    if save is not None and Path(save).suffix.lower() not in (".html", ".htm"):
        raise ValueError(
            f"save must end in .html, not {str(save)!r}. For an image use pl.sphere(projection='3d')."
        )
    if color is not None and not isinstance(color, str):
        raise ValueError("A globe has one colour. Name one column or gene, and put the others in hover.")
    angles = read_angles(adata, basis)
    keys = list(dict.fromkeys([color, *as_list(hover)]))
    colorings = read_colorings(adata, keys[:1], layer=layer, gene_symbols=gene_symbols, palette=palette)
    if keys[1:]:
        colorings += read_colorings(adata, keys[1:], layer=layer, gene_symbols=gene_symbols, palette=None)
    rows = np.sort(np.random.default_rng(0).permutation(adata.n_obs)[:max_cells])
    points = to_unit_vectors(two_angles(angles)[rows])
    texts = _hover_texts(adata.obs_names[rows], angles[rows], [c for c in colorings if c is not None], rows)

    ball, graticule = _ball()
    # A circle is seen whole, through the grid alone.
    figure = plotly.Figure([graticule] if angles.shape[1] == 1 else [ball, graticule])
    diameter = float(np.clip(80 / np.sqrt(len(rows)), 1.5, 6)) if size is None else size
    for name, members, marker in _groups(colorings[0], rows, cmap):
        figure.add_scatter3d(
            **_xyz(points[members]),
            mode="markers",
            marker={"size": diameter} | marker,
            name=_plain(name or ""),
            showlegend=name is not None,
            text=texts[members].tolist(),
            hoverinfo="text",
        )
    notes = [
        JITTER_NOTE if angles.shape[1] == 1 else view_note(angles),
        f"{len(rows):,} of {adata.n_obs:,} cells" if len(rows) < adata.n_obs else "",
    ]
    figure.update_layout(
        _layout(points, "; ".join(filter(None, [color if title is None else title, *notes])))
    )
    if save is not None:
        figure.write_html(
            prepared_path(save),
            include_plotlyjs=True,
            config={"displaylogo": False, "showSendToCloud": False},
        )
    remember_colors(adata, colorings[:1])
    return figure


def _plain(text: object) -> str:
    """Escape what plotly would read as markup or, in a notebook, as a formula."""
    return html.escape(str(text), quote=False).replace("$", "&#36;")


def _xyz(points: Array) -> dict[str, Array]:
    return dict(zip("xyz", np.moveaxis(points, -1, 0).astype(np.float32), strict=True))


def _hover_texts(cells: Sequence[str], angles: Array, colorings: list[Coloring], rows: Array) -> Array:
    lines = [[_plain(cell) for cell in cells]]
    for coloring in colorings:
        values = coloring.values[rows]
        shown = [f"{value:.3g}" for value in values] if coloring.palette is None else values
        lines.append([_plain(f"{coloring.name}: {value}") for value in shown])
    for name, column in zip(("longitude", "latitude"), np.degrees(angles).T, strict=False):
        lines.append([f"{name}: {value:.1f}°" for value in column])
    return np.array(["<br>".join(parts) for parts in zip(*lines, strict=True)], dtype=object)


def _groups(
    coloring: Coloring | None, rows: Array, cmap: str | Colormap | None
) -> Iterator[tuple[str | None, Any, dict[str, Any]]]:
    """Yield each trace's legend entry, members and marker."""
    if coloring is None:
        yield None, slice(None), {"color": "#555555"}
    elif coloring.palette is not None:
        codes = coloring.values.codes[rows]
        for code, (label, color) in [*enumerate(coloring.palette.items()), (-1, ("NA", MISSING_COLOR))]:
            if (codes == code).any():
                yield label, codes == code, {"color": color}
    else:
        colormap = colormaps.get_cmap(cmap or (CYCLIC_MAP if coloring.is_angle else "viridis"))
        marker: dict[str, Any] = {
            "color": coloring.values[rows],
            "colorscale": [to_hex(color) for color in colormap(np.linspace(0, 1, 33))],
            "colorbar": {"len": 0.6, "thickness": 14},
        }
        if coloring.is_angle:
            marker |= {"cmin": 0, "cmax": TURN}
            marker["colorbar"] |= {
                "tickvals": np.linspace(0, TURN, 5),
                "ticktext": list(map(degrees, range(0, 361, 90))),
            }
        yield None, slice(None), marker


def _ball() -> Iterator[dict[str, Any]]:
    angles = np.stack(np.meshgrid(np.linspace(0, TURN, 73), np.linspace(-np.pi / 2, np.pi / 2, 37)), axis=-1)
    mesh = to_unit_vectors(angles.reshape(-1, 2)).reshape(*angles.shape[:2], 3)
    quiet = {"hoverinfo": "skip", "showlegend": False}
    surface = {"type": "surface", "colorscale": ["white", "white"], "showscale": False}
    surface |= {
        "lighting": {"ambient": 0.94, "diffuse": 0.06, "specular": 0},
        "contours": {axis: {"highlight": False} for axis in "xyz"},
    }
    yield surface | _xyz(_BALL_RADIUS * mesh) | quiet
    gap = np.full((1, 3), np.nan)
    lines = np.vstack([part for line in (*mesh[::6], *mesh.swapaxes(0, 1)[::6]) for part in (line, gap)])
    yield (
        {"type": "scatter3d", "mode": "lines", "line": {"color": "#b0b0b0", "width": 1.5}}
        | _xyz(_GRID_RADIUS * lines)
        | quiet
    )


def _layout(points: Array, title: str) -> dict[str, Any]:
    longitude, latitude = to_angles(points.mean(axis=0)[None])[0]
    eye = 1.5 * to_unit_vectors(np.array([[longitude, np.clip(latitude, 0.4, 1.2)]]))[0]
    hidden = {"visible": False, "range": [-1.02, 1.02], "showspikes": False}
    scene = {"xaxis": hidden, "yaxis": hidden, "zaxis": hidden, "aspectmode": "cube"}
    return {
        "template": "none",
        "title": {"text": _plain(title), "x": 0.5},
        "scene": scene | {"camera": {"eye": dict(zip("xyz", eye.tolist(), strict=True))}},
        "legend": {"itemsizing": "constant", "y": 0.5},
        "margin": {"l": 0, "r": 0, "t": 50, "b": 0},
    }
