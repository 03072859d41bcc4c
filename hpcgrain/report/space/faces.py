"""The three faces of the box that are seen from a corner, and the picture of a result in space."""

import itertools
import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image, ImageDraw

from ...core.box import Box
from ...extraction.segmentation import Segmentation
from ...storage.files import PathLike, replacing
from ..canvas import VOID, Canvas, outline, reader, scale_bar
from ..drawing import font
from .poles import KEY_SIZE, TEXT, key, palette

if TYPE_CHECKING:
    from ...parallel.domain import Domain

_FINEST = 600  # samples along a face's side, at most
_SIZE, _MARGIN = 900, 36  # pixels
_SHADES = 1.0, 0.9, 0.78  # of the faces across z, y and x
_BEHIND = 0.3  # how much of its colour a grain has if it is seen through a void
_TURN, _TILT = math.radians(32), math.radians(24)
# The page's right and down, in x, y and z.
_PAGE = np.array(
    [
        [math.cos(_TURN), math.sin(_TURN), 0],
        [math.sin(_TURN) * math.sin(_TILT), -math.cos(_TURN) * math.sin(_TILT), -math.cos(_TILT)],
    ]
)
_NOTHING = 1 << 62


def seen_faces(labels: Any, domain: "Domain | None" = None) -> list[np.ndarray]:
    """The labels on the top, front and right faces. A grain that lies behind a void has a minus sign.

    `labels` is an array or an HDF5 dataset. With a `domain` it is this rank's block, and this is collective.
    """
    shape = domain.shape if domain else labels.shape
    block = domain.block if domain else tuple(slice(0, n) for n in shape)
    strides = [-(-n // _FINEST) for n in shape]
    counts = [-(-n // stride) for n, stride in zip(shape, strides)]
    kept = [np.arange(-(-own.start // stride), -(-own.stop // stride)) for own, stride in zip(block, strides)]
    faces = [np.full(np.delete(counts, axis), _NOTHING) for axis in range(3)]
    for z in kept[0] if len(kept[1]) else ():
        plane = labels[z * strides[0] - block[0].start][kept[1] * strides[1] - block[1].start, :: strides[2]]
        depths = counts[0] - 1 - z, kept[1][:, None], counts[2] - 1 - kept[2]
        top, front, right = (np.where(plane > 0, (depth << 32) + plane, _NOTHING) for depth in depths)
        faces[0][kept[1]] = np.minimum(faces[0][kept[1]], top)
        faces[1][z], faces[2][z, kept[1]] = front.min(axis=0), right.min(axis=1)
    faces = [domain.team.min(face) for face in faces] if domain else faces
    return [(face & 0xFFFFFFFF) * np.where(face >> 32, -1, 1) for face in faces]


def painted(labels: np.ndarray, colors: np.ndarray, sides: tuple[float, float], longest: int) -> np.ndarray:
    """RGB pixels of a slice or a face of these `sides`, with its first row at the bottom."""
    labels = Canvas(Box(*sides, periodic=(False, False)), longest).labels(reader(labels), labels.shape)
    pixels = colors[np.abs(labels)]
    pixels[labels < 0] = _BEHIND * pixels[labels < 0] + (1 - _BEHIND) * np.array(VOID)
    return outline(outline(pixels, np.abs(labels), _BEHIND), np.maximum(labels, 0))


def box_image(faces: list[np.ndarray], box: Box, colors: np.ndarray, size: int = _SIZE) -> Image.Image:
    """The box with these faces and a scale bar, at most `size` pixels each way."""
    cell = np.array(box.cell())
    cell = np.linalg.cholesky(cell @ cell.T)  # its first edge along x, wherever it points in the input
    edges = cell @ _PAGE.T
    scale = (size - 2 * _MARGIN) / np.abs(edges).sum(axis=0).max()
    edges *= scale
    corner = _MARGIN - np.minimum(edges, 0).sum(axis=0)
    image = Image.new("RGB", tuple(np.ceil(np.abs(edges).sum(axis=0) + 2 * _MARGIN).astype(int)), "white")
    draw, lengths = ImageDraw.Draw(image), np.linalg.norm(cell, axis=1)
    starts = corner + edges[2], corner, corner + edges[0]
    for face, shade, start, (u, v) in zip(faces, _SHADES, starts, itertools.combinations(range(3), 2)):
        pixels = painted(face, colors, (lengths[u], lengths[v]), round(max(lengths[[u, v]]) * scale) + 1)[
            ::-1
        ]
        back = np.linalg.pinv(np.column_stack([edges[u] / pixels.shape[1], edges[v] / pixels.shape[0]]))
        mapping = np.column_stack([back, -back @ start]).ravel().tolist()
        flat = Image.fromarray((pixels * shade).astype(np.uint8)).convert("RGBA")
        warped = flat.transform(image.size, Image.Transform.AFFINE, mapping, Image.Resampling.BILINEAR)
        image.paste(warped, mask=warped)
        rim = start, start + edges[u], start + edges[u] + edges[v], start + edges[v], start
        draw.line([tuple(point) for point in rim], TEXT, 2)
    middles = edges[0] / 2 + (-8, 16), edges[0] + edges[1] / 2 + (14, 14), edges[2] / 2 + (-16, 0)
    is_upright = np.allclose(cell, box.cell())
    for name, middle in zip("xyz" if is_upright else "abc", middles):
        draw.text(tuple(corner + middle), name, TEXT, font(), anchor="mm")
    share, caption = scale_bar(0.7 * size / scale, box.unit)
    draw.rectangle((12, image.height - 12, 12 + round(share * 0.7 * size), image.height - 7), TEXT)
    draw.text((12, image.height - 16), caption, TEXT, font(), anchor="ld")
    return image


def draw(result: Segmentation, faces: list[np.ndarray], path: PathLike) -> None:
    """Write the PNG of a result whose labels have these `faces`."""
    box = box_image(faces, result.box, palette(result.orientations, result.spatial))
    count, time = len(result.grains["id"]), result.settings.get("time")
    texts = [f"{count:,} grain{'s' * (count != 1)}" + ("" if time is None else f" at t = {time:g}")]
    texts += [f"{result.spatial.lattice}, q = {result.q:g}"] * (count > 0)
    texts += ["Pale grains lie behind a void."] * any((face < 0).any() for face in faces)
    texts += [f"Warning: {warning}" for warning in result.settings.get("warnings", ())]
    lines = [line for text in texts for line in (*textwrap.wrap(text, 32), "")]
    top = KEY_SIZE[1] + 2 * _MARGIN
    image = Image.new(
        "RGB", (box.width + KEY_SIZE[0] + _MARGIN, max(box.height, top + 22 * len(lines))), "white"
    )
    image.paste(box)
    image.paste(key(result.spatial, font()), (box.width, _MARGIN))
    ImageDraw.Draw(image).multiline_text((box.width + 12, top), "\n".join(lines), TEXT, font(), spacing=5)
    with replacing(path) as temporary:
        image.save(temporary, "PNG", compress_level=1)
