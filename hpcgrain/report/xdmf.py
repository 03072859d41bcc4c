"""XDMF, through which ParaView opens result files as a time series."""

import os
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree as xml

from ..storage.files import PathLike, write_text
from ..storage.hdf5 import open_file

_MAPS = ("labels", "subdomains", "chi")  # XDMF has no complex numbers for phi


def write_xdmf(result_paths: Iterable[PathLike], path: PathLike) -> None:
    """Describe the maps of these results, in this order. The file names them by relative paths."""
    root = xml.Element("Xdmf", Version="2.0")
    domain = xml.SubElement(root, "Domain")
    series = xml.SubElement(domain, "Grid", Name="frames", GridType="Collection", CollectionType="Temporal")
    for number, source in enumerate(result_paths):
        _add_frame(series, Path(source), Path(path).parent, number)
    xml.indent(root)
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{xml.tostring(root, "unicode")}\n')


def _add_frame(series: xml.Element, source: Path, folder: Path, number: int) -> None:
    with open_file(source, "result") as file:
        at, (ny, nx) = file.attrs, file["labels"].shape
        grid = xml.SubElement(series, "Grid", Name=source.stem, GridType="Uniform")
        xml.SubElement(grid, "Time", Value=repr(float(at.get("time", number))))
        # One layer of a 3D mesh, as z y x: readers disagree on which plane a 2D mesh lies in.
        shape = f"1 {ny} {nx}"
        xml.SubElement(grid, "Topology", TopologyType="3DCoRectMesh", Dimensions=shape)
        geometry = xml.SubElement(grid, "Geometry", GeometryType="ORIGIN_DXDYDZ")
        for values in ((0, *at["origin"][::-1]), (1, at["height"] / ny, at["width"] / nx)):
            _add_item(geometry, " ".join(repr(float(value)) for value in values), "XML", "3", "f", 8)
        relative = os.path.relpath(source.resolve(), folder.resolve())
        for name in _MAPS:
            attribute = xml.SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node")
            dtype = file[name].dtype
            _add_item(attribute, f"{relative}:/{name}", "HDF", shape, dtype.kind, dtype.itemsize)


def _add_item(parent: xml.Element, text: str, form: str, shape: str, kind: str, size: int) -> None:
    number = "Float" if kind == "f" else "Int"
    item = xml.SubElement(parent, "DataItem", Format=form, Dimensions=shape, NumberType=number)
    item.set("Precision", str(size))
    item.text = text
