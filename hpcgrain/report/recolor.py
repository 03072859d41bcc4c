"""Flat-colour pictures in which neighbours look different: the subdomains, for recolouring by hand."""

import itertools
import zlib
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from ..core.errors import InputError
from ..extraction.grouping import subdomain_pairs
from ..extraction.segmentation import Segmentation
from ..storage.files import replacing

# The web-safe colours, which survive any palette, without the greys and the darkest.
_BASES = 51 * np.array([c for c in itertools.product(range(6), repeat=3) if max(c) > max(min(c), 2)])
_LEAST_SIDE = 1024  # pixels: smaller maps are enlarged, so that a brush can hit every subdomain
_CHECKSUM = "hpcgrain-pixels"


def color_graph(groups: np.ndarray, a: np.ndarray, b: np.ndarray, palette: np.ndarray) -> np.ndarray:
    """A row of `palette` for each node, unlike those of its neighbours (a–b; all count from 0).

    Nor is it, if that can be helped, the colour of a neighbour's neighbour, or one that occurs in a group
    beside the node's own: any of a group's colours may be spread over all of it.
    """
    n = len(groups)
    distance = np.linalg.norm(palette[:, None] - palette.astype(float), axis=-1)
    likeness = np.zeros((len(palette) + 1, len(palette)))  # the last row is for a node with no colour yet
    likeness[:-1] = np.maximum(110 - distance, 0) ** 2
    colors, uses = np.full(n, len(palette)), np.zeros(len(palette))
    beside_node, beside_group = np.zeros((2, n, len(palette)), bool)
    near_groups = _neighbors(n, groups[a], groups[b])
    for node, (near, group) in enumerate(zip(_neighbors(n, a, b), groups.tolist())):
        cost = likeness[colors[near]].sum(0) + 500 * (beside_node[near].any(0) | beside_group[group]) + uses
        colors[node] = color = cost.argmin()
        beside_node[near, color] = beside_group[near_groups[group], color] = True
        uses[color] += 1
    return colors


def _neighbors(n: int, a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
    ends, others = np.divmod(np.unique(np.r_[a.astype(int) * n + b, b.astype(int) * n + a]), max(n, 1))
    starts = np.searchsorted(ends, np.arange(n + 1)).tolist()
    return [others[start:stop] for start, stop in itertools.pairwise(starts)]


def subdomain_colors(result: Segmentation) -> np.ndarray:
    """RGB for no crystal, then for each subdomain. No two are quite the same, so none merge by accident."""
    n, pairs = len(result.sums["grain"]), subdomain_pairs(result)
    bases = color_graph(result.sums["grain"] - 1, pairs["a"] - 1, pairs["b"] - 1, _BASES)
    order = np.argsort(bases, kind="stable")
    repeat = np.empty(n, int)
    repeat[order] = np.arange(n) - np.searchsorted(bases[order], bases[order])
    shades = np.array(sorted(itertools.product(range(8), repeat=3), key=max))
    colors = _BASES[bases] + np.where(_BASES[bases] < 128, 1, -1) * shades[repeat % len(shades)]
    return np.vstack([[0, 0, 0], colors]).astype(np.uint8)


def export_subdomains(result: Segmentation, path: Path) -> None:
    """Write the subdomains as a PNG, the right way up. A picture that was painted on is never replaced."""
    if path.suffix.lower() != ".png":
        raise InputError(f"cannot export to {path}: the name must end in .png")
    if path.is_file() and not _is_untouched(path):
        raise InputError(f"{path} exists and may hold your recolouring: export to another name, or delete it")
    cells = result.subdomains if result.box.y_down else result.subdomains[::-1]
    picture = Image.fromarray(subdomain_colors(result).take(cells, axis=0))
    scale = -(-_LEAST_SIDE // max(picture.size))
    picture = picture.resize((picture.width * scale, picture.height * scale), Image.Resampling.NEAREST)
    notes = PngImagePlugin.PngInfo()
    notes.add_text(_CHECKSUM, _checksum(picture))
    with replacing(path) as temporary:
        picture.save(temporary, "PNG", pnginfo=notes, compress_level=2)


def _checksum(picture: Image.Image) -> str:
    return str(zlib.crc32(picture.tobytes()))


def _is_untouched(path: Path) -> bool:
    try:
        with Image.open(path) as picture:
            return bool(picture.info[_CHECKSUM] == _checksum(picture))
    except (KeyError, OSError, SyntaxError, ValueError, Image.DecompressionBombError):
        return False
