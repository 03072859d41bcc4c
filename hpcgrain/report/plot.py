"""A result on Matplotlib axes, and as a notebook shows it."""

import base64
import html
import io
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from scipy.ndimage import maximum_filter, minimum_filter

from ..core.box import Box
from ..core.errors import InputError, did_you_mean, refuse_unknown
from ..extraction.segmentation import STRAIN_MAPS, Segmentation
from .canvas import Canvas, outline, reader, stretch, tint
from .colors import angle_colors
from .layers import chi_pixels, label_pixels, phi_pixels
from .marks import strokes
from .space.plot import draw, plane_at
from .space.slices import plane_of

_KINDS = ("grains", "boundaries", "subdomains", "phi", "chi")
_STRAINS = {name: part for part, name in STRAIN_MAPS.items() if part != "orientation"}
_LONGEST = 1000  # pixels
_LINE, _RED = 5, (214, 39, 40)  # of boundaries: their width in pixels, and their colour
_SHOWN = 5  # grains in a notebook's table
_OF_FIGURES, _OF_COLOURS = ("figsize", "dpi"), ("cmap", "norm", "vmin", "vmax")  # Matplotlib's keywords
_OF_IMAGES = ("alpha", "interpolation", "zorder", "rasterized", "label", "resample", "filternorm", "clip_on")


def plot(
    result: Segmentation,
    what: str,
    ax: Axes | None,
    z: float | None = None,
    style: dict[str, Any] | None = None,
) -> Axes:
    """Draw one of a result's maps. Collective if they are split."""
    style = dict(style or {})
    refuse_unknown("plot", style, ["what", "ax", "z", *_OF_FIGURES, "title", *_OF_COLOURS, *_OF_IMAGES])
    figure: dict[str, Any] = {"figsize": (6.4, 5.2)} | {
        name: style.pop(name) for name in _OF_FIGURES if name in style
    }
    name = {"φ": "phi", "χ": "chi"}.get(what, what) if isinstance(what, str) else None
    if name in _STRAINS and not result.strain and result.dimensions == 2:
        raise InputError(f"this result has no map of {name}: extract it with dislocations=True")
    kinds = (*_KINDS, *(_STRAINS if result.strain else ()))
    if name not in kinds:
        raise InputError(f"cannot plot {what!r}{did_you_mean(what, kinds)}: choose {', '.join(kinds)}")
    if result.dimensions == 3:
        plane_at(result, z)
    elif z is not None:
        raise InputError("this result has two dimensions: drop z")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained", **figure)[1]
    title = style.pop("title", None)
    if style.keys() & _OF_COLOURS and name not in _STRAINS:
        _draw_values(result, name, ax, z, style)
    else:
        colours = {name: style.pop(name) for name in _OF_COLOURS if name in style}
        draw(result, name, ax, z) if result.dimensions == 3 else _draw_plane(result, name, ax, colours)
        ax.images[-1].set(**style)
    if title is not None:
        ax.set_title(title)
    return ax


def _draw_values(result: Segmentation, name: str, ax: Axes, z: float | None, style: dict[str, Any]) -> None:
    """A map as one number at each place, which the user's own colours can show."""
    values = getattr(result, "labels" if name in ("grains", "boundaries") else name)
    if result.dimensions == 3:
        values = plane_of(values, plane_at(result, z), result.domain)
    else:
        values = reader(values, result.domain)(*map(np.arange, result.map_shape))
    label = {"phi": "|φ|", "chi": "χ"}.get(name, "number")
    if name == "grains" and result.dimensions == 2:
        values, label = np.r_[np.nan, result.grains["orientation"]][values], "orientation (°)"
    style = {"extent": _extent(result.box), "interpolation": "nearest"} | style
    image = ax.imshow(np.abs(values), origin="upper" if result.box.y_down else "lower", **style)
    _label_axes(result.box, ax)
    ax.figure.colorbar(image, ax=ax, label=label)


def _extent(box: Box) -> tuple[float, float, float, float]:
    left, low, *_ = box.origin
    return left, left + box.width, *((low + box.height, low) if box.y_down else (low, low + box.height))


def _label_axes(box: Box, ax: Axes) -> None:
    unit = f" ({box.unit})" if box.unit else ""
    ax.set_xlabel("x" + unit, parse_math=False)
    ax.set_ylabel("y" + unit, parse_math=False)


def _draw_plane(result: Segmentation, name: str, ax: Axes, colours: dict[str, Any]) -> None:
    box, canvas, extent = result.box, Canvas(result.box, _LONGEST), _extent(result.box)
    if name in _STRAINS:
        values = _strain(result, _STRAINS[name], canvas)
        limit = np.percentile(np.abs(values), 95) or 1  # cores would drown the rest
        usual: dict[str, Any] = {"cmap": "RdBu_r"} | (
            {} if "norm" in colours else {"vmin": -limit, "vmax": limit}
        )
        image = ax.imshow(values, extent=extent, origin="upper", **(usual | colours))
    else:
        image = ax.imshow(_pixels(result, name, canvas), extent=extent, origin="upper")
    if len(lines := strokes(result) + box.origin):
        for color, width in (("black", 2.0), ("white", 0.8)):
            marks = LineCollection(list(lines), colors=color, linewidths=width, capstyle="projecting")
            ax.add_collection(marks, autolim=False)
    _label_axes(box, ax)
    if name in _STRAINS:
        label = "rotation (°)" if name == "rotation" else name.replace("_", " ")
        ax.figure.colorbar(image, ax=ax, label=label, extend="both")
    elif name == "chi":
        ax.figure.colorbar(ScalarMappable(cmap="magma"), ax=ax, ticks=[], label="χ, from low to high")
    elif name != "boundaries":
        hues = ListedColormap(angle_colors(np.arange(256) / 256) / 255)
        ax.figure.colorbar(
            ScalarMappable(Normalize(0, 360 / result.fold), hues), ax=ax, label="orientation (°)"
        )


def _strain(result: Segmentation, name: str, canvas: Canvas) -> np.ndarray:
    return canvas.values(reader(result.strain[name], result.domain), result.map_shape)


def _pixels(result: Segmentation, name: str, canvas: Canvas) -> np.ndarray:
    domain, shape = result.domain, result.map_shape
    labels = canvas.labels(
        reader(result.subdomains if name == "subdomains" else result.labels, domain), shape
    )
    angles = result.grains["orientation"]
    if name in ("subdomains", "chi"):  # only rank 0 knows the subdomains
        angles = (
            domain.team.on_root(lambda: result.sums["orientation"]) if domain else result.sums["orientation"]
        )
    view, phases = _input(result, canvas), result.grains.get("phase", 0) if name == "grains" else 0
    if name == "boundaries":
        greys = np.ones(labels.shape) if view is None else 0.35 + 0.65 * stretch(view)
        pixels = np.repeat(np.rint(255 * greys).astype(np.uint8)[..., None], 3, axis=2)
        pixels[maximum_filter(labels, _LINE) != minimum_filter(labels, _LINE)] = _RED
        return pixels
    if name == "chi":
        pixels = chi_pixels(canvas.values(reader(result.chi, domain), shape), labels, len(angles))
    elif name == "phi":
        pixels = phi_pixels(canvas.values(reader(result.phi, domain), shape))
    else:
        pixels = outline(label_pixels(labels, angles, result.fold, phases), labels)
    return pixels if view is None else tint(pixels, view)


def _input(result: Segmentation, canvas: Canvas) -> np.ndarray | None:
    """The input at each pixel, if it is a picture or its preview resolves the lattice: else it is moiré."""
    view, box = result.previews.get("overview"), result.box
    if view is None or not (box.y_down or view.shape[1] * 2 * math.pi / (result.q * box.width) > 4):
        return None
    return canvas.values(reader(view), view.shape)


def notebook_view(result: Segmentation) -> str:
    """HTML with a summary, the largest grains and, if this rank holds the whole maps, a picture."""
    grains, unit = result.grains, html.escape(result.box.unit)
    count = len(grains["id"])
    title = f"{count:,} grain{'s' * (count != 1)}, {result.lattice_name}"
    title += f", mean size {result.mean_size:.4g} {unit}" if count else ""
    columns = ("id", "size", "x", "y", "orientation", "aspect_ratio", "neighbors")
    if result.dimensions == 3:
        columns = ("id", "size", "x", "y", "z", "sphericity", "neighbors")
    rows = ["".join(f"<th>{name}</th>" for name in columns)]
    for row in np.argsort(-result.extents, kind="stable")[:_SHOWN]:
        cells = (grains[name][row] for name in columns)
        rows.append("".join(f"<td>{cell:{'.4g' if cell.dtype.kind == 'f' else 'd'}}</td>" for cell in cells))
    picture = ""
    if result.domain is None:
        figure, encoded = Figure((5.6, 4.4), layout="constrained"), io.BytesIO()
        plot(result, "grains", figure.subplots())
        figure.savefig(encoded, format="png", dpi=96)
        data = base64.b64encode(encoded.getvalue()).decode()
        picture = f'<img alt="Grains, coloured by orientation" src="data:image/png;base64,{data}">'
    caption = f"<caption>The {_SHOWN} largest grains</caption>" if count > _SHOWN else ""
    table = f"<table>{caption}{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
    return f"<div><p><b>{title.strip()}</b></p>{picture}{table}</div>"
