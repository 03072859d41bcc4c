"""The picture of one result. Only the rank that draws it loads the libraries for that."""

import dataclasses

from ..extraction.segmentation import Segmentation
from ..storage.files import PathLike
from .canvas import Canvas

_LONGEST = 1200  # pixels
_MOST_MARKS = 50_000  # of dislocations: more would cover the whole picture


def write_picture(result: Segmentation, path: PathLike, overlay: bool = False) -> None:
    """Write a PNG, tinting the input's preview if `overlay`. Collective if the maps are split."""
    (_write_plane if result.dimensions == 2 else _write_box)(result, path, overlay)


def _write_box(result: Segmentation, path: PathLike, overlay: bool) -> None:
    from .space.faces import draw, seen_faces

    faces = seen_faces(result.labels, result.domain)
    result.domain.team.on_root(lambda: draw(result, faces, path)) if result.domain else draw(
        result, faces, path
    )


def _write_plane(result: Segmentation, path: PathLike, overlay: bool) -> None:
    canvas, domain, shape = Canvas(result.box, _LONGEST), result.domain, result.map_shape
    if result.dislocation_count > _MOST_MARKS:
        result = dataclasses.replace(result, dislocations={}, dislocation_rows=None)
    result, (rows, columns) = result.with_all_dislocations(everywhere=False), canvas.wanted(shape)
    samples = domain.sample(result.labels, rows, columns) if domain else result.labels[rows][:, columns]

    def write() -> None:
        from .drawing import draw

        draw(result, canvas, canvas.labels(lambda *_: samples, shape), path, overlay)

    domain.team.on_root(write) if domain else write()
