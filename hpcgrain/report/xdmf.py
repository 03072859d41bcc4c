"""XDMF, through which ParaView opens result files as a time series."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree as xml

import h5py
import numpy as np

from ..extraction.segmentation import STRAIN_MAPS
from ..storage.files import PathLike, replacing, write_text
from ..storage.hdf5 import open_file

_MAPS = ("labels", "subdomains", "chi")  # XDMF has no complex numbers for phi


def write_xdmf(result_paths: Iterable[PathLike], path: PathLike) -> list[Path]:
    """Describe the maps of these results, in this order, naming them by relative paths.

    Their dislocations, if any, are points in NAME-dislocations.xdmf. Returns the files that were written.
    """
    path = Path(path)
    maps, points = (
        xml.Element("Grid", Name="frames", GridType="Collection", CollectionType="Temporal") for _ in "12"
    )
    meshes: list[Path] = []
    for number, source in enumerate(map(Path, result_paths)):
        relative = _name_for(source, path.parent)
        with open_file(source, "result") as file:
            time = float(file.attrs.get("time", number))
            grid = _frame(maps, source.stem, time)
            if np.array_equal(file.attrs.get("skew", np.eye(3)), np.eye(3)):
                _add_upright_mesh(grid, file)
            else:
                meshes.append(path.with_name(f"{path.stem}-mesh-{number}.hdf"))
                _add_leaning_mesh(grid, file, meshes[-1])
            _add_maps(grid, file, relative)
            if "dislocations" in file:
                _add_dislocations(_frame(points, source.stem, time), file["dislocations"])
    written = {path: maps} | ({path.with_stem(f"{path.stem}-dislocations"): points} if len(points) else {})
    for name, series in written.items():
        root = xml.Element("Xdmf", Version="2.0")
        xml.SubElement(root, "Domain").append(series)
        xml.indent(root)
        write_text(name, f'<?xml version="1.0" encoding="UTF-8"?>\n{xml.tostring(root, "unicode")}\n')
    return [*written, *meshes]


def _name_for(source: Path, folder: Path) -> str:
    """The path from `folder` to a result, or that of a hidden link to it if XDMF cannot spell that path."""
    relative = os.path.relpath(source.resolve(), folder.resolve())
    # A colon ends a file's name, with no way to escape it, and readers trim the text.
    if ":" not in relative and relative.isprintable() and relative == relative.strip():
        return relative
    link = folder / f".xdmf-{hashlib.sha256(os.fsencode(relative)).hexdigest()[:16]}.h5"
    with replacing(link) as temporary:
        temporary.symlink_to(relative)
    return link.name


def _frame(series: xml.Element, name: str, time: float) -> xml.Element:
    grid = xml.SubElement(series, "Grid", Name=name, GridType="Uniform")
    xml.SubElement(grid, "Time", Value=repr(time))
    return grid


def _add_dislocations(grid: xml.Element, table: h5py.Group) -> None:
    count = len(table["x"])
    cells = xml.SubElement(
        grid, "Topology", TopologyType="Polyvertex", NumberOfElements=str(count), NodesPerElement="1"
    )
    if count:
        _add_item(cells, " ".join(map(str, range(count))), "XML", f"{count} 1", "i", 4)

    def column(name: str) -> list[float]:
        # An empty item crashes readers. A point that belongs to no cell is not drawn.
        return table[name][()].tolist() or [0]

    # Readers want a point's or a vector's three parts side by side, and the result has them as columns.
    geometry, points = xml.SubElement(grid, "Geometry", GeometryType="XYZ"), max(count, 1)
    vector = xml.SubElement(grid, "Attribute", Name="b", AttributeType="Vector", Center="Node")
    for parent, (x, y) in ((geometry, ("x", "y")), (vector, ("bx", "by"))):
        rows = zip(column(x), column(y))
        _add_item(parent, " ".join(f"{u!r} {v!r} 0" for u, v in rows), "XML", f"{points} 3", "f", 8)
    for name in ("grain", "neighbor"):
        attribute = xml.SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node")
        _add_item(attribute, " ".join(map(str, column(name))), "XML", str(points), "i", 4)


def _shape(file: h5py.File) -> tuple[int, ...]:
    """As z y x. A plane is one layer of a 3D mesh: readers disagree on which plane a 2D mesh lies in."""
    return (1, *file["labels"].shape)[-3:]


def _add_upright_mesh(grid: xml.Element, file: h5py.File) -> None:
    at, shape = file.attrs, _shape(file)
    xml.SubElement(grid, "Topology", TopologyType="3DCoRectMesh", Dimensions=" ".join(map(str, shape)))
    geometry = xml.SubElement(grid, "Geometry", GeometryType="ORIGIN_DXDYDZ")
    for values in (
        (0, *at["origin"][::-1])[-3:],
        np.divide((at.get("depth", 1), at["height"], at["width"]), shape),
    ):
        _add_item(geometry, " ".join(repr(float(value)) for value in values), "XML", "3", "f", 8)


def _add_leaning_mesh(grid: xml.Element, file: h5py.File, path: Path) -> None:
    """XDMF's regular meshes are upright, so the points of any other go into a file of their own."""
    shape = _shape(file)
    steps, (y, x) = file.attrs["cell"] / np.array(shape[::-1])[:, None], np.indices(shape[1:])[..., None]
    with replacing(path) as temporary, h5py.File(temporary, "w", locking=False) as mesh:
        points = mesh.create_dataset("points", (*shape, 3), np.float32)
        for z in range(shape[0]):
            points[z] = file.attrs["origin"] + x * steps[0] + y * steps[1] + z * steps[2]
    sides = " ".join(map(str, shape))
    xml.SubElement(grid, "Topology", TopologyType="3DSMesh", Dimensions=sides)
    geometry = xml.SubElement(grid, "Geometry", GeometryType="XYZ")
    _add_item(geometry, f"{_name_for(path, path.parent)}:/points", "HDF", f"{sides} 3", "f", 4)


def _add_maps(grid: xml.Element, file: h5py.File, relative: str) -> None:
    shape = " ".join(map(str, _shape(file)))
    for name in (*_MAPS, *(name for name in STRAIN_MAPS.values() if name in file)):
        attribute = xml.SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node")
        dtype = file[name].dtype
        _add_item(attribute, f"{relative}:/{name}", "HDF", shape, dtype.kind, dtype.itemsize)


def _add_item(parent: xml.Element, text: str, form: str, shape: str, kind: str, size: int) -> None:
    number = "Float" if kind == "f" else "Int"
    item = xml.SubElement(parent, "DataItem", Format=form, Dimensions=shape, NumberType=number)
    item.set("Precision", str(size))
    item.text = text
