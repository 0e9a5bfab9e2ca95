import html
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps, rcParams
from matplotlib.colors import Colormap, to_hex

from scsrca._adata.accessors import Key, is_key
from scsrca._adata.results import SPHERE_OR_CYCLE, choose_basis
from scsrca._stats.angles import TURN, to_unit_vectors, wrap_positive
from scsrca._utils.checks import check_count, import_extra
from scsrca._utils.types import Array

from ._colors import CYCLIC_MAP, Coloring, read_colorings, remember_colors
from ._cycle_axis import phase_arcs
from ._figure import Target, as_list, check_target, degrees, prepared_path
from ._layers import visible_sizes
from ._places import Places, read_places
from ._style import grey, is_dark, missing_color
from ._views import graticule, viewpoint

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

# The ball lies a little below the cells, so that it hides only those on the far side.
_BALL_RADIUS, _GRID_RADIUS = 0.97, 0.975
_LEAST_OF_A_GROUP = 10
_QUIET = {"hoverinfo": "skip", "showlegend": False}


def globe(
    adata: AnnData,
    color: Key | None = None,
    *,
    basis: Key = SPHERE_OR_CYCLE,
    hover: Key | Sequence[Key] = (),
    palette: Any = None,
    cmap: str | Colormap | None = None,
    layer: Key | None = None,
    use_raw: bool | None = None,
    gene_symbols: Key | None = None,
    size: float | None = None,
    title: str | None = None,
    max_cells: int = 100_000,
    save: Target = None,
) -> "Figure":
    """Make a sphere that can be turned with the mouse and names each cell. Needs the ``plotly`` extra.

    The cells of a circle lie in its plane, each at its real distance from the centre.

    Parameters
    ----------
    adata, basis, palette, cmap, layer, use_raw, gene_symbols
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
        Of more cells than this a fixed random sample is drawn, and the title says so. It holds at least
        a few cells of every group.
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
    if save is True or (save and Path(save).suffix.lower() not in (".html", ".htm")):
        raise ValueError(
            f"save must end in .html, not {str(save)!r}. For an image use pl.sphere(projection='3d')."
        )
    if color is not None and not is_key(color):
        raise ValueError("A globe has one colour. Name one column or gene, and put the others in hover.")
    places = read_places(adata, choose_basis(adata, basis))
    keys = list(dict.fromkeys([color, *as_list(hover)]))
    read = partial(read_colorings, adata, layer=layer, gene_symbols=gene_symbols, use_raw=use_raw)
    colorings = read(keys[:1], palette=palette) + (read(keys[1:], palette=None) if keys[1:] else [])
    coloring = colorings[0]
    rows = _sample(coloring, adata.n_obs, max_cells)
    points = places.in_space(places.coordinates[rows])
    texts = _hover_texts(adata.obs_names[rows], places, [c for c in colorings if c is not None], rows)

    figure = plotly.Figure(list(_scenery(places)))
    common = float(np.clip(80 / np.sqrt(len(rows)), 1.5, 6))
    diameters = np.sqrt(visible_sizes(coloring, common**2, 9)) if size is None else size
    for name, members, marker in _groups(coloring, rows, cmap):
        # One number a trace: given a list, plotly would draw bubbles on another scale.
        diameter = float(np.broadcast_to(diameters, adata.n_obs)[rows][members].max())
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
        places.note,
        places.stray_note,
        f"{len(rows):,} of {adata.n_obs:,} cells" if len(rows) < adata.n_obs else "",
    ]
    heading = coloring and coloring.name if title is None else title
    figure.update_layout(_layout(places, "; ".join(filter(None, [heading, *notes]))))
    if save:
        figure.write_html(
            prepared_path(save),
            include_plotlyjs=True,
            config={"displaylogo": False, "showSendToCloud": False},
        )
    remember_colors(adata, colorings[:1])
    return figure


def _sample(coloring: Coloring | None, n_cells: int, max_cells: int) -> Array:
    """Return the rows to draw: a random sample, but for the first few cells of each group."""
    rows = np.random.default_rng(0).permutation(n_cells)
    if coloring is not None and coloring.palette is not None:
        rank_in_group = pd.Series(rows).groupby(coloring.values.codes[rows]).cumcount().to_numpy()
        rows = rows[np.argsort(np.minimum(rank_in_group, _LEAST_OF_A_GROUP), kind="stable")]
    return np.sort(rows[:max_cells])


def _plain(text: object) -> str:
    """Escape what plotly would read as markup or, in a notebook, as a formula."""
    return html.escape(str(text), quote=False).replace("$", "&#36;")


def _xyz(points: Array) -> dict[str, Array]:
    return dict(zip("xyz", np.moveaxis(points, -1, 0).astype(np.float32), strict=True))


def _hover_texts(cells: Sequence[str], places: Places, colorings: list[Coloring], rows: Array) -> Array:
    lines = [[_plain(cell) for cell in cells]]
    for coloring in colorings:
        values = coloring.values[rows]
        shown = [f"{value:.3g}" for value in values] if coloring.palette is None else values
        lines.append([_plain(f"{coloring.name}: {value}") for value in shown])
    longitude, height = places.coordinates[rows].T
    name, turn = ("position", wrap_positive(longitude)) if places.is_cycle else ("longitude", longitude)
    lines.append([f"{name}: {value:.1f}°" for value in np.degrees(turn)])
    if not places.is_circle:
        lines.append([f"latitude: {value:.1f}°" for value in np.degrees(height)])
    elif places.distance is not None:
        lines.append([f"distance: {value:.2f} radii" for value in places.distance[rows]])
    return np.array(["<br>".join(parts) for parts in zip(*lines, strict=True)], dtype=object)


def _groups(
    coloring: Coloring | None, rows: Array, cmap: str | Colormap | None
) -> Iterator[tuple[str | None, Any, dict[str, Any]]]:
    """Yield each trace's legend entry, members and marker."""
    if coloring is None:
        yield None, slice(None), {"color": grey(0.33)}
    elif coloring.palette is not None:
        codes = coloring.values.codes[rows]
        for code, (label, color) in [*enumerate(coloring.palette.items()), (-1, ("NA", missing_color()))]:
            if (codes == code).any():
                yield label, codes == code, {"color": color}
    else:
        colormap = colormaps.get_cmap(cmap or (CYCLIC_MAP if coloring.is_angle else rcParams["image.cmap"]))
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


def _scenery(places: Places) -> Iterator[dict[str, Any]]:
    """Yield the traces behind the cells. A ring gets no ball, which would hide half of it."""
    if not (places.is_circle or places.is_cycle):
        yield _ball()
    gap = np.full((1, 3), np.nan)
    yield _line(
        _GRID_RADIUS * np.vstack([part for line in graticule(places) for part in (line, gap)]),
        grey(0.69),
        1.5,
    )
    if places.is_circle or places.is_cycle:
        yield _line(_equator(0, 360), grey(0.33), 2.5)
    if places.is_cycle:
        for arc in phase_arcs():
            yield _line(1.08 * _edge(places) * _equator(arc.start + 1, arc.end - 1), arc.color, 7)


def _edge(places: Places) -> float:
    return places.reach if places.is_circle else 1.0


def _equator(start: float, end: float, n_points: int = 121) -> Array:
    return to_unit_vectors(
        np.column_stack([np.radians(np.linspace(start, end, n_points)), np.zeros(n_points)])
    )


def _line(points: Array, color: str, width: float) -> dict[str, Any]:
    return (
        {"type": "scatter3d", "mode": "lines", "line": {"color": color, "width": width}}
        | _xyz(points)
        | _QUIET
    )


def _ball() -> dict[str, Any]:
    angles = np.stack(np.meshgrid(np.linspace(0, TURN, 73), np.linspace(-np.pi / 2, np.pi / 2, 37)), axis=-1)
    mesh = to_unit_vectors(angles.reshape(-1, 2)).reshape(*angles.shape[:2], 3)
    surface = {"type": "surface", "colorscale": [grey(0.9 if is_dark() else 1)] * 2, "showscale": False}
    surface |= {
        "lighting": {"ambient": 0.94, "diffuse": 0.06, "specular": 0},
        "contours": {axis: {"highlight": False} for axis in "xyz"},
    }
    return surface | _xyz(_BALL_RADIUS * mesh) | _QUIET


def _signposts(places: Places) -> list[dict[str, Any]]:
    """Name a cycle's phases, its ring and its place of rest."""
    if not places.is_cycle:
        return []
    plain, pointing = {"showarrow": False}, {"arrowcolor": grey(0.33), "arrowwidth": 1, "ax": 0}
    # Long enough, in pixels, to lead out of a circle's cells.
    length = 130 if places.is_circle else 60
    posts: list[tuple[str, Array, dict[str, Any]]] = [
        (arc.name, 1.08 * _edge(places) * _equator(arc.middle, arc.middle)[0], plain) for arc in phase_arcs()
    ]
    posts.append(
        (places.resting_label, np.array([0, 0, not places.is_circle], float), pointing | {"ay": -length})
    )
    posts.append(("dividing", _equator(270, 270)[0], pointing | {"ay": length}))
    return [
        {
            "text": text,
            "bgcolor": grey(1),
            "font": {"color": grey(0.25)},
            **dict(zip("xyz", point.tolist(), strict=True)),
            **style,
        }
        for text, point, style in posts
    ]


def _layout(places: Places, title: str) -> dict[str, Any]:
    eye = 1.5 * to_unit_vectors(np.array([viewpoint(places)]))[0]
    limit = _edge(places) * (1.1 if places.is_cycle else 1.02)
    hidden = {"visible": False, "range": [-limit, limit], "showspikes": False}
    scene: dict[str, Any] = {"xaxis": hidden, "yaxis": hidden, "zaxis": hidden, "aspectmode": "cube"}
    scene |= {"annotations": _signposts(places)}
    page = {"paper_bgcolor": grey(1), "font": {"color": grey(0)}} if is_dark() else {}
    return page | {
        "template": "none",
        "title": {"text": _plain(title), "x": 0.5},
        "scene": scene | {"camera": {"eye": dict(zip("xyz", eye.tolist(), strict=True))}},
        "legend": {"itemsizing": "constant", "y": 0.5},
        "margin": {"l": 0, "r": 0, "t": 50, "b": 0},
    }
