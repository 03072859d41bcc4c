"""The files of microscopes, of MATLAB and of other phase-field codes, each with its calibration."""

import base64
import json
import sys
import zlib

import gwyfile
import h5py
import imagecodecs
import meshio
import numpy as np
import pytest
import scipy.io
import tifffile

from hpcgrain import InputError
from hpcgrain.detection.frames import count_frames, read_sample
from hpcgrain.readers.fields import open_density
from hpcgrain.readers.request import Request
from hpcgrain.readers.units import factor, normal

VALUES = np.random.default_rng(0).normal(size=(20, 30))
GREY = (VALUES - VALUES.min()) / np.ptp(VALUES)
LEVELS = np.uint16(30_000 + 200 * GREY)  # all within one step of eight bits


def read(path, **choices):
    return read_sample(path, Request(**choices))


def gatan(path):
    """Tags and groups of tags: numbers of the structure are big-endian, and the data is little-endian."""
    size = ">i8" if path.suffix == ".dm4" else ">i4"

    def entries(tree):
        items = tree.items() if isinstance(tree, dict) else (("", item) for item in tree)
        out = b"\0\0" + np.array(len(tree), size).tobytes()
        for name, item in items:
            if is_group := isinstance(item, dict | list):
                body = entries(item)
            else:
                kind = {"uint16": 4, "uint32": 5, "float32": 6}[item.dtype.name]
                info = [20, kind, item.size] if item.ndim else [kind]
                body = b"%%%%" + np.array([len(info), *info], size).tobytes() + item.tobytes()
            length = np.array(len(body), size).tobytes() if size == ">i8" else b""
            out += bytes([20 if is_group else 21, 0, len(name)]) + name.encode() + length + body
        return out

    axes = [
        {"Origin": np.float32(0), "Scale": np.float32(scale), "Units": np.uint16(list(map(ord, unit)))}
        for scale, unit in ((0.5, "nm"), (0.00025, "µm"))
    ]
    image = {"Calibrations": {"Dimension": axes}, "Data": np.float32(VALUES), "DataType": np.uint32(2)}
    image |= {"Dimensions": [np.uint32(30), np.uint32(20)], "PixelDepth": np.uint32(4)}
    images = [{"ImageData": image, "ImageTags": {"Version": np.uint32(1)}}]
    root = entries({"ImageList": images, "DocumentObjectList": [{"ImageSource": np.uint32(0)}]})
    head = bytes([0, 0, 0, int(path.suffix[-1])]) + np.array(len(root), size).tobytes() + b"\0\0\0\1"
    path.write_bytes(head + root + bytes(8))


def velox(path):
    pixel = {"PixelSize": {"width": "5e-10", "height": "2.5e-10"}, "PixelUnitX": "m", "PixelUnitY": "m"}
    said = {"BinaryResult": pixel | {"Detector": "HAADF"}, "Scan": {"FrameTime": "1"}}
    said["Acquisition"] = {"AcquisitionStartDatetime": {"DateTime": "0"}}
    said["Detectors"] = {"Detector-0": {"DetectorName": "HAADF"}}
    with h5py.File(path, "w") as file:
        file["Version"] = [json.dumps({"format": "Velox", "version": "9"}).encode()]
        file["Data/Image/a1/Data"] = np.dstack([-VALUES, VALUES])
        file["Data/Image/a1/Metadata"] = np.frombuffer(json.dumps(said).encode() + b"\0", np.uint8)[:, None]


def gwyddion(path):
    container = gwyfile.objects.GwyContainer()
    for at, (title, values) in enumerate({"Current": -VALUES, "Height": VALUES}.items()):
        container[f"/{at}/data/title"] = title
        container[f"/{at}/data"] = gwyfile.objects.GwyDataField(
            values, 15e-9, 5e-9, si_unit_xy=gwyfile.objects.GwySIUnit(unitstr="m")
        )
    container.tofile(str(path))


def gwyddion_text(path):
    with open(path, "w", encoding="utf-8") as file:
        for title, values in {"Strom": -VALUES, "Z": VALUES}.items():
            header = f"Kanal: {title}\nBreite: 15,00 nm\nHöhe: 0,005 µm\nWerteinheiten: m"
            np.savetxt(file, values, delimiter="\t", header=header)


def after_an_overview(path):
    with tifffile.TiffWriter(path, ome=True) as file:
        file.write(VALUES[::2, ::2], metadata={"PhysicalSizeX": 9, "PhysicalSizeY": 9})
        sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 2.5, "PhysicalSizeXUnit": "nm"}
        file.write(VALUES, metadata=sizes | {"PhysicalSizeYUnit": "Å"})


def after_a_thumbnail(path):
    with tifffile.TiffWriter(path) as file:
        for values, per_cm in ((VALUES[::2, ::2], (1e6, 1e6)), (VALUES, (2e7, 4e7))):
            file.write(values, resolution=per_cm, resolutionunit=3, metadata=None)


PICTURES = {
    "a.dm3": gatan,
    "a.dm4": gatan,
    "a.emd": velox,
    "a.gwy": gwyddion,
    "a.txt": gwyddion_text,
    "a.ome.tif": after_an_overview,
    "thumbnail.tif": after_a_thumbnail,
    "imagej.tif": lambda path: tifffile.imwrite(
        path,
        np.float32(VALUES),
        imagej=True,
        resolution=(2, 4000),
        metadata={"unit": "nm", "yunit": "\\u00B5m"},
    ),
    "turned.tif": lambda path: tifffile.imwrite(
        path, np.rot90(VALUES), resolution=(4e7, 2e7), resolutionunit=3, extratags=[(274, "H", 1, 6)]
    ),
}


@pytest.mark.parametrize("name", PICTURES)
def test_a_picture_and_its_calibration(tmp_path, name):
    PICTURES[name](path := tmp_path / name)
    raster = read(path)
    assert np.allclose(raster.values, GREY, atol=1e-6) and raster.y_down
    assert np.multiply(raster.spacing, factor(raster.unit, "nm")) == pytest.approx((0.5, 0.25))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 5])
    if not name.endswith(".tif"):  # a TIFF's first page may be whole
        with pytest.raises(InputError, match=name):
            read(path)


def test_channels_are_chosen_by_title_or_number(tmp_path):
    gwyddion(path := tmp_path / "a.gwy")
    assert all(np.allclose(read(path, dataset=name).values, 1 - GREY, atol=1e-6) for name in ("current", "1"))
    with pytest.raises(InputError, match="no channel 'Phase'.*'Height'"):
        read(path, dataset="Phase")


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    gatan(tmp_path / "a.dm3")
    monkeypatch.setitem(sys.modules, "rsciio.digitalmicrograph", None)
    with pytest.raises(InputError, match="pip install rosettasciio"):
        read(tmp_path / "a.dm3")


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_colour_keeps_sixteen_bits(tmp_path, name):
    colours = np.dstack([LEVELS] * 3)
    if name == "a.png":
        (tmp_path / name).write_bytes(imagecodecs.png_encode(colours))
    else:
        tifffile.imwrite(tmp_path / name, colours, photometric="rgb", compression="lzw")
    assert np.allclose(read(tmp_path / name).values, GREY, atol=0.01)


def test_units_have_one_name():
    assert {normal(unit) for unit in ("um", "µm", "μm", "\\u00B5m", "Microns")} == {"µm"}
    assert {normal(unit) for unit in ("A", "\u212b", "\\u00C5", "Angstrom")} == {"Å"}
    assert (factor("um", "Å"), factor("px", "nm"), factor("1/nm", "nm")) == (10_000, None, None)


def matlab_7_3(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [matlab_7_3, lambda path, **all: scipy.io.savemat(path, {"run": all})])
def test_matlab_keeps_rows_and_counts_frames_last(tmp_path, save):
    save(path := tmp_path / "a.mat", psi=np.dstack([-VALUES] * 5 + [VALUES]), dx=0.5, t=np.arange(6.0))
    raster = read(path)
    assert np.array_equal(raster.values[:, :], VALUES) and raster.spacing == (0.5, 0.5)
    assert count_frames(path, Request()) == 6


def legacy_vtk(path):
    head = "# vtk DataFile Version 5.1\nrun\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 30 20 1\n"
    head += "ORIGIN 1 2 0\nSPACING 0.5 0.25 1\nPOINT_DATA 600\nSCALARS psi double\nLOOKUP_TABLE default"
    np.savetxt(path, VALUES, header=head, comments="")


def cells_vtu(path):
    j, i = np.mgrid[:21, :31].reshape(2, -1)
    corners = np.flatnonzero((j < 20) & (i < 30))[:, None] + [0, 1, 32, 31]
    points = np.c_[0.75 + 0.5 * i, 1.875 + 0.25 * j, 0 * i]
    meshio.Mesh(points, [("quad", corners[::-1])], cell_data={"psi": [VALUES.ravel()[::-1]]}).write(path)


def vti(path):
    raw, packed = VALUES.tobytes(), [zlib.compress(half.tobytes()) for half in np.split(VALUES, 2)]
    blocks = np.uint32([2, 2400, 0, *map(len, packed)]).tobytes()
    form, text, tail = {
        "ascii": ("ascii", " ".join(map(repr, VALUES.ravel().tolist())).encode(), b""),
        "binary": ("binary", base64.b64encode(np.uint32(len(raw)).tobytes() + raw), b""),
        "packed": ("binary", base64.b64encode(blocks) + base64.b64encode(b"".join(packed)), b""),
        "raw": (
            "appended",
            b"",
            b'<AppendedData encoding="raw">\n_%s\n</AppendedData>' % (b"\xc0\x12\0\0" + raw),
        ),
    }[path.stem]
    packer = 'compressor="vtkZLibDataCompressor"' * (path.stem == "packed")
    head = (
        f'<VTKFile type="ImageData" byte_order="LittleEndian" {packer}><ImageData Origin="0 2 0" '
        'WholeExtent="2 31 0 19 0 0" Spacing="0.5 0.25 1"><Piece Extent="2 31 0 19 0 0"><PointData>'
        f'<DataArray type="Float64" Name="psi" format="{form}" offset="0">'
    )
    path.write_bytes(
        head.encode() + text + b"</DataArray></PointData></Piece></ImageData>" + tail + b"</VTKFile>"
    )


FIELDS = {"a.vtk": legacy_vtk, "a.vtu": cells_vtu} | {
    f"{form}.vti": vti for form in ("ascii", "binary", "packed", "raw")
}


@pytest.mark.parametrize("name", FIELDS)
def test_a_vtk_field_and_its_grid(tmp_path, name):
    FIELDS[name](path := tmp_path / name)
    raster = read(path)
    assert np.array_equal(raster.values[:, :], VALUES) and not raster.y_down
    assert (*raster.spacing, *raster.origin) == pytest.approx((0.5, 0.25, 1, 2))
    assert np.array_equal(open_density(path, 2).rows(0, 20), VALUES)
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(InputError, match=name):
        read(path)


def test_a_start_is_the_last_frame_of_a_stack_and_never_its_norm(tmp_path):
    np.save(tmp_path / "a.npy", [2 * VALUES, -VALUES, VALUES])
    assert np.array_equal(open_density(tmp_path / "a.npy", 2).rows(0, 20), VALUES)
