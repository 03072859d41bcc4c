"""Fields on a regular grid, in the VTK files that other phase-field codes write.

meshio reads the legacy format. Only VTK's own package, which takes half a gigabyte, reads all the XML ones,
so they are decoded here.
"""

import base64
import contextlib
import functools
import io
import lzma
import math
import re
import tempfile
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..core.errors import InputError
from . import limits
from .arrays import among
from .libraries import decoding, library
from .pieces import Pieces
from .request import Request
from .scales import even_step
from .stores import Stored

_UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_GRIDS = ("ImageData", "RectilinearGrid", "StructuredGrid")
_PIXEL, _VOXEL = 8, 11  # types of cell. The next number of each is a quadrilateral or a hexahedron
_Points = tuple[np.ndarray, dict[str, np.ndarray]]  # places, and the named values at them
Arrays = dict[str, tuple[Any, np.ndarray]]  # values [z, y, x, component], and where the first lies


def _chosen(path: str, arrays: Arrays, spacing: np.ndarray, request: Request, time: Any = None) -> Stored:
    """The array that is wanted, with the spacing of its grid."""
    stored = among(path, {name: values for name, (values, _) in arrays.items()}, {}, request)
    origin = next(at for values, at in arrays.values() if values is stored.array)
    x, y = [axis for axis in range(3) if stored.array.shape[2 - axis] > 1][:2]
    if not min(spacing[x], spacing[y]) > 0:
        raise InputError(f"{path} has the spacing {spacing[x]:g}, {spacing[y]:g}: it must be positive")
    said = {"dx": spacing[x], "dy": spacing[y], "x0": origin[x], "y0": origin[y], "time": time}
    if min(stored.array.shape[:3]) > 1:
        said |= {"dz": spacing[2], "z0": origin[2]}
    stored.extras = {key: np.asarray(value) for key, value in said.items() if value is not None}
    stored.kind = "field"
    return stored


def open_mesh(path: str, request: Request) -> Stored:
    """The field in a .vtk, .vtu or .pvtu file whose points fill a regular grid."""
    arrays, spacing = Arrays(), np.ones(3)
    for points, data in _unstructured(path) if path.lower().endswith("vtu") else _legacy(path):
        if data:
            places, spacing = _places(path, points)
        for name, values in data.items():
            grid = np.empty((*(places.max(axis=0)[::-1] + 1), values[0].size), values.dtype)
            grid[tuple(places.T[::-1])] = values.reshape(len(places), -1)
            arrays[name] = grid, points.min(axis=0)
    return _chosen(path, arrays, spacing, request)


def _legacy(path: str) -> list[_Points]:
    """The points of a .vtk file, and the centres of its cells."""
    meshio, data = library("meshio", path), Path(path).read_bytes()
    with (
        decoding(path, "a VTK file"),
        contextlib.redirect_stderr(io.StringIO()),
        tempfile.NamedTemporaryFile() as copy,
    ):
        # Version 5.1 changed only how cells are listed, but meshio reads a grid of that version only as 4.2.
        if b"UNSTRUCTURED_GRID" not in data[:400]:
            data = data[:40].replace(b"Version 5.1", b"Version 4.2") + data[40:]
        Path(copy.name).write_bytes(_without_pixels(data))
        mesh = meshio.vtk.read(copy.name)
        centres = np.concatenate(
            [mesh.points[block.data].mean(axis=1) for block in mesh.cells] or [mesh.points]
        )
        by_cell = {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items()}
    return [(mesh.points, mesh.point_data), (centres, by_cell)]


def _without_pixels(data: bytes) -> bytes:
    """meshio knows no pixels and voxels. They become the cells that differ only in the order of corners."""
    if not (found := re.search(rb"CELL_TYPES +(\d+) *\r?\n([\d\s]*)", data)):
        return data
    start = found.start(2)
    if found[2].strip():
        types = re.sub(rb"\b(%d|%d)\b" % (_PIXEL, _VOXEL), lambda one: b"%d" % (int(one[0]) + 1), found[2])
        return data[:start] + types + data[found.end() :]
    numbers = np.frombuffer(data, ">i4", int(found[1]), start)
    types = (numbers + np.isin(numbers, (_PIXEL, _VOXEL))).astype(">i4").tobytes()
    return data[:start] + types + data[start + len(types) :]


def _unstructured(path: str) -> list[_Points]:
    """The same of a .vtu file, or of those that a .pvtu file names."""
    root, appended = _parsed(path)
    with decoding(path, "a VTK mesh"):
        sources = [piece.get("Source") for piece in root.iterfind("PUnstructuredGrid/Piece")]
        files = [_parsed(_piece_path(path, source)) for source in sources] or [(root, appended)]
        pieces = [
            _mesh_piece(path, root, piece, appended)
            for root, appended in files
            for piece in root.iterfind("UnstructuredGrid/Piece")
            if int(piece.get("NumberOfPoints"))
        ]
        return [
            (np.concatenate(places), {name: np.concatenate([one[name] for one in data]) for name in data[0]})
            for places, data in (zip(*parts) for parts in zip(*pieces))
        ]


def _mesh_piece(path: str, root: Any, piece: Any, appended: list[bytes]) -> list[_Points]:
    def rows(array: Any, count: int) -> np.ndarray:
        limits.check(path, count, limits.PIXELS, "points", "save it as HDF5")
        return _values(root, array, appended, (count, int(array.get("NumberOfComponents", 1))))

    points = rows(piece.find("Points/DataArray"), int(piece.get("NumberOfPoints")))
    found = [(points, "PointData")]
    if piece.find("CellData/DataArray") is not None:
        ends = rows(piece.find("Cells/DataArray[@Name='offsets']"), int(piece.get("NumberOfCells"))).astype(
            int
        )
        corners = rows(piece.find("Cells/DataArray[@Name='connectivity']"), int(ends[-1, 0])).astype(int)
        sizes = np.diff(ends, axis=0, prepend=0)
        found.append((np.add.reduceat(points[corners[:, 0]], (ends - sizes)[:, 0]) / sizes, "CellData"))
    return [
        (
            at,
            {
                array.get("Name", group): rows(array, len(at))
                for array in piece.iterfind(f"{group}/DataArray")
            },
        )
        for at, group in found
    ]


def _places(path: str, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's indices in the grid, and its spacing. Points may repeat, as at the corners of cells."""
    offsets = points - points.min(axis=0)
    spans = offsets.max(axis=0)
    steps = np.array([np.count_nonzero(np.diff(np.sort(axis)) > 1e-6 * spans.max()) for axis in offsets.T])
    spacing = np.where(steps > 0, spans / np.maximum(steps, 1), 1)
    places = np.rint(offsets / spacing).astype(int)
    is_even = (
        math.prod((steps + 1).tolist()) <= len(points) and np.abs(offsets / spacing - places).max() < 0.05
    )
    if not is_even or len(np.unique(np.ravel_multi_index(tuple(places.T), steps + 1))) < np.prod(steps + 1):
        raise InputError(f"the points of {path} are not on a regular grid: use Resample To Image in ParaView")
    return places, spacing


def open_image(path: str, request: Request) -> Stored:
    """The field in a .vti, .vtr or .vts file, or in the pieces that a .pvti file or its like names."""
    root, appended = _parsed(path)
    if (whole := next((one for one in root if one.tag[1:] in _GRIDS), None)) is None:
        arrays, spacing, time = _image(path, root, appended)
        return _chosen(path, arrays, spacing, request, time)
    with decoding(path, "VTK image data in pieces"):
        pieces = whole.findall("Piece")
        files = [_piece_path(path, piece.get("Source")) for piece in pieces]
        first, spacing, time = _image(files[0], *_parsed(files[0]))
        low, high = _numbers(whole, "WholeExtent", "").astype(int).reshape(3, 2).T
        starts = [_numbers(piece, "Extent", "").astype(int).reshape(3, 2).T - low for piece in pieces]
        arrays = Arrays()
        for name, (values, origin) in first.items():
            # Points lie on both ends of an extent, and cells between them.
            extra = np.where(high > low, values.shape[2::-1] - (starts[0][1] - starts[0][0]), 1).clip(0, 1)
            spans = [tuple(map(range, start[::-1], (stop + extra)[::-1])) for start, stop in starts]
            shape = (*(high - low + extra)[::-1].tolist(), values.shape[3])
            limits.check(path, math.prod(shape), limits.STREAMED_POINTS, "values")
            _check_covered(path, shape, spans)
            reads = [
                functools.partial(_piece, file, name, tuple(map(len, span)), spacing)
                for file, span in zip(files, spans)
            ]
            arrays[name] = (
                Pieces(shape, values.dtype, list(zip(spans, reads))),
                origin - starts[0][0] * spacing,
            )
    return _chosen(path, arrays, spacing, request, time)


def _piece_path(path: str, source: str) -> str:
    """A piece must lie in the folder of the file that names it, or below: else it could be any file."""
    if Path(source).is_absolute() or ".." in Path(source).parts:
        raise InputError(f"{path} names the piece {source!r} outside its own folder: move it there")
    if not (piece := Path(path).absolute().parent / source).is_file():
        raise InputError(f"{path} names the piece {source!r}, which is missing")
    return str(piece)


def _check_covered(path: str, shape: tuple[int, ...], spans: list[tuple[range, ...]]) -> None:
    ends = [
        np.unique([0, n, *(x for span in own for x in (span.start, span.stop))])
        for n, own in zip(shape, zip(*spans))
    ]
    covered = np.zeros([len(at) - 1 for at in ends], bool)
    for span in spans:
        covered[tuple(slice(*np.searchsorted(at, [own.start, own.stop])) for at, own in zip(ends, span))] = (
            True
        )
    if not covered.all():
        raise InputError(f"the pieces of {path} do not cover its whole extent")


def _piece(path: str, name: str, shape: tuple[int, ...], spacing: np.ndarray) -> np.ndarray:
    arrays, own, _ = _image(path, *_parsed(path))
    if not np.allclose(own, spacing, rtol=1e-3, atol=0):
        raise InputError(f"{path} has another spacing than the first piece: interpolate onto an even grid")
    if name not in arrays or arrays[name][0].shape[:3] != shape:
        raise InputError(f"{path} does not have the array {name} over the extent that is given for it")
    return arrays[name][0]


def _parsed(path: str) -> tuple[Any, list[bytes]]:
    """A file's XML, and its appended data."""
    with decoding(path, "a VTK file"):
        # Appended data is raw bytes, which are no XML.
        text, *appended = re.split(rb"<AppendedData([^>]*)>\s*_", Path(path).read_bytes(), maxsplit=1)
        if b"<!ENTITY" in text:
            raise ValueError("it defines entities")
        return ElementTree.fromstring(text + b"</VTKFile>" * bool(appended)), appended


def _image(path: str, root: Any, appended: list[bytes]) -> tuple[Arrays, np.ndarray, Any]:
    """The arrays of a .vti, .vtr or .vts file, its spacing, and its time or None."""
    with decoding(path, "VTK image data"):
        image = next((one for one in root if one.tag in _GRIDS), None)
        if image is None or len(pieces := image.findall("Piece")) != 1:
            raise InputError(f"{path} is not a grid in one piece: save it as .vti from ParaView")
        if not np.allclose(_numbers(image, "Direction", "1 0 0 0 1 0 0 0 1"), np.eye(3).ravel()):
            raise InputError(
                f"the grid of {path} is turned against its axes: use Resample To Image in ParaView"
            )
        low, high = _numbers(pieces[0], "Extent", image.get("WholeExtent")).astype(int).reshape(3, 2).T
        limits.check(path, math.prod((high - low + 1).tolist()), limits.PIXELS, "points", "save it as HDF5")
        spacing, arrays = _numbers(image, "Spacing", "1 1 1"), Arrays()
        origin = _numbers(image, "Origin", "0 0 0") + low * spacing
        for axis, places in enumerate(_coordinates(path, root, pieces[0], appended, high - low + 1)):
            origin[axis], spacing[axis] = (
                places[0],
                even_step(path, "xyz"[axis], places) if places.size > 1 else 1,
            )
        for group, sides, shift in (
            ("PointData", high - low + 1, 0),
            ("CellData", np.maximum(high - low, 1), 0.5),
        ):
            for array in pieces[0].iterfind(f"{group}/DataArray"):
                shape = *sides[::-1], int(array.get("NumberOfComponents", 1))
                arrays[array.get("Name", group)] = (
                    _values(root, array, appended, shape),
                    origin + shift * spacing,
                )
        stamps = [
            one for one in image.iterfind("FieldData/DataArray") if one.get("Name") in ("TimeValue", "TIME")
        ]
        time = _values(root, stamps[0], appended, (1,)) if stamps else None
    return arrays, spacing, time


def _coordinates(
    path: str, root: Any, piece: Any, appended: list[bytes], sides: np.ndarray
) -> list[np.ndarray]:
    """The places along x, y and z, if the file lists them."""
    if (listed := piece.find("Points/DataArray")) is None:
        return [
            _values(root, one, appended, (n,))
            for one, n in zip(piece.iterfind("Coordinates/DataArray"), sides)
        ]
    points = _values(root, listed, appended, (*sides[::-1], 3))
    if not np.array_equal(
        _places(path, points.reshape(-1, 3))[0].T[::-1], np.indices(points.shape[:3]).reshape(3, -1)
    ):
        raise InputError(f"the grid of {path} is turned against its axes: use Resample To Image in ParaView")
    return [points[0, 0, :, 0], points[0, :, 0, 1], points[:, 0, 0, 2]]


def _numbers(element: Any, key: str, default: str) -> np.ndarray:
    return np.array(element.get(key, default).split(), float)


def _values(root: Any, array: Any, appended: list[bytes], shape: tuple[int, ...]) -> np.ndarray:
    """One DataArray. Binary data follows a header: its length or, if it is packed, those of its blocks."""
    order = ">" if root.get("byte_order") == "BigEndian" else "<"
    dtype, word = (
        np.dtype(name.lower()).newbyteorder(order)
        for name in (array.get("type"), root.get("header_type", "UInt32"))
    )
    if array.get("format", "ascii") == "ascii":
        return np.array(array.text.split(), float).reshape(shape)
    is_appended = array.get("format") == "appended"
    data = appended[1][int(array.get("offset")) :] if is_appended else array.text.encode()
    if not is_appended or b"base64" in appended[0]:  # the header may be encoded apart, with its own padding
        pieces = re.findall(rb"[^=]+=*", b"".join(data.partition(b"<")[0].split()))
        data = b"".join(map(base64.b64decode, pieces))
    count, start = math.prod(shape), word.itemsize
    if packer := root.get("compressor"):
        if packer not in _UNPACKERS:
            raise ValueError(f"{packer} is not supported, so save it with zlib")
        sizes = np.frombuffer(data, word, int(np.frombuffer(data, word, 1)[0]), 3 * word.itemsize)
        ends, unpacked = (3 + len(sizes)) * word.itemsize + np.r_[0, np.cumsum(sizes, dtype=int)], bytearray()
        for first, last in zip(ends, ends[1:]):
            unpacked += _UNPACKERS[packer]().decompress(
                data[first:last], max(1, count * dtype.itemsize - len(unpacked))
            )
        data, start = bytes(unpacked), 0
    return np.frombuffer(data, dtype, count, start).reshape(shape)
