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
import rsciio.hspy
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


def gatan(path, colour=False):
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
    if colour:  # blue, green, red and an unused byte
        image |= {"Data": np.uint32(np.rint(255 * GREY)) * np.uint32(0x010101), "DataType": np.uint32(23)}
    images = [{"ImageData": image, "ImageTags": {"Version": np.uint32(1)}}]
    root = entries({"ImageList": images, "DocumentObjectList": [{"ImageSource": np.uint32(0)}]})
    head = bytes([0, 0, 0, int(path.suffix[-1])]) + np.array(len(root), size).tobytes() + b"\0\0\0\1"
    path.write_bytes(head + root + bytes(8))


def velox(path, eds=False):
    pixel = {"PixelSize": {"width": "5e-10", "height": "2.5e-10"}, "PixelUnitX": "m", "PixelUnitY": "m"}
    said = {"BinaryResult": pixel | {"Detector": "HAADF"}, "Scan": {"FrameTime": "1"}}
    said["Acquisition"] = {"AcquisitionStartDatetime": {"DateTime": "0"}}
    said["Detectors"] = {"Detector-0": {"DetectorName": "HAADF"}}
    with h5py.File(path, "w") as file:
        file["Version"] = [json.dumps({"format": "Velox", "version": "9"}).encode()]
        file["Data/Image/a1/Data"] = np.dstack([VALUES] if eds else [-VALUES, VALUES])
        file["Data/Image/a1/Metadata"] = np.frombuffer(json.dumps(said).encode() + b"\0", np.uint8)[:, None]
        if eds:
            file.create_group("Data/SpectrumImage")
            file.create_group("Presentation/Displays/ImageDisplay")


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


def hyperspy(path):
    axes = [
        {"name": name, "scale": scale, "offset": 0, "size": size, "units": "nm", "navigate": False}
        for name, scale, size in (("y", 0.25, 20), ("x", 0.5, 30))
    ]
    signal = {
        "data": VALUES,
        "axes": axes,
        "metadata": {"General": {"title": "a"}, "Signal": {"signal_type": ""}},
    }
    signal |= {key: {} for key in ("original_metadata", "learning_results", "models", "tmp_parameters")}
    signal |= {"attributes": {"_lazy": False}, "package_info": {"name": "none", "version": "1"}}
    rsciio.hspy.file_writer(str(path), signal)


def berkeley(path):
    with h5py.File(path, "w") as file:
        file.attrs.update(version_major=0, version_minor=2)
        file["data/movie/data"] = [-VALUES, VALUES]
        file["data/movie"].attrs["emd_group_type"] = 1
        for at, (name, unit, step) in enumerate([("t", "s", 1), ("Y", "n_m", 0.25), ("X", "[n_m]", 0.5)], 1):
            file[f"data/movie/dim{at}"] = step * np.arange((2, 20, 30)[at - 1])
            file[f"data/movie/dim{at}"].attrs.update(name=name, units=unit)


def mrc(path):
    header = np.zeros(256, "<i4")
    header[:4], header[7:10], header[16:19] = (30, 20, 1, 2), (30, 20, 1), (1, 2, 3)
    header[10:13] = np.float32([150, 50, 1]).view("<i4")  # the sides in Å
    path.write_bytes(header.tobytes() + np.float32(VALUES).tobytes())


def nanonis(path):
    listed = "\tChannel\tName\tUnit\tDirection\n\t0\tCurrent\tA\tboth\n\t14\tZ\tm\tboth\n"
    keys = {"NANONIS_VERSION": 2, "SCAN_PIXELS": "  30  20", "SCAN_RANGE": "1.5E-8 5E-9", "SCAN_DIR": "up"}
    head = "".join(f":{key}:\n{value}\n" for key, value in (keys | {"DATA_INFO": listed}).items())
    scans = np.array([-VALUES, -VALUES[:, ::-1], VALUES, VALUES[:, ::-1]], ">f4")[:, ::-1]
    path.write_bytes(f"{head}:SCANIT_END:\n\n\n\x1a\x04".encode() + scans.tobytes())


def iso_28600(path):
    """Scanned upwards along y first, and from the left."""
    said = {
        1: "ISO/TC 201 SPM data transfer format",
        8: "MAP_SC",
        17: "REGULAR MAPPING",
        128: "end of header",
    }
    said |= dict(enumerate(["Y", "bottom to top", "X", "left to right", 30, 20, "nm", "um", 15, 0.005], 20))
    lines = [
        *(said.get(number, "") for number in range(1, 129)),
        *VALUES[::-1].T.ravel(),
        "end of experiment",
    ]
    path.write_text("\n".join(map(str, lines)))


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
    "eds.emd": lambda path: velox(path, eds=True),
    "berkeley.emd": berkeley,
    "a.hspy": hyperspy,
    "hyperspy.hdf5": hyperspy,
    "a.mrc": mrc,
    "a.sxm": nanonis,
    "a.spm": iso_28600,
    "gatan.tif": lambda path: tifffile.imwrite(
        path,
        VALUES,
        extratags=[(65003, "s", 0, "nm"), (65004, "s", 0, "nm"), (65009, "d", 1, 0.5), (65010, "d", 1, 0.25)],
    ),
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


@pytest.mark.parametrize("name", ["a.dm3", "a.dm4"])
def test_gatan_in_colour(tmp_path, name):
    gatan(tmp_path / name, colour=True)
    assert np.allclose(read(tmp_path / name).values, GREY, atol=0.01)


def test_a_file_that_a_library_fails_on_is_not_called_damaged(tmp_path, monkeypatch):
    gatan(tmp_path / "a.dm3")
    monkeypatch.setattr("rsciio.digitalmicrograph.file_reader", lambda *_, **__: {}["Gain"])
    with pytest.raises(InputError, match="reader does not know.*Gain") as caught:
        read(tmp_path / "a.dm3")
    assert "damaged" not in str(caught.value).replace(str(tmp_path), "")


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


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("name", ["a.vtr", "a.vts", "pixels.vtu", "pixels.pvtu", "pixels.vtk", "old.vtk"])
def test_the_grids_that_vtk_itself_writes(tmp_path, name, binary):
    from vtkmodules import vtkCommonDataModel, vtkFiltersCore, vtkFiltersGeneral, vtkIOLegacy, vtkIOXML
    from vtkmodules.util.numpy_support import numpy_to_vtk

    grid, cells = vtkCommonDataModel.vtkRectilinearGrid(), numpy_to_vtk(VALUES.ravel())
    grid.SetDimensions(31, 21, 1)
    for axis, places in zip("XYZ", (0.75 + 0.5 * np.arange(31), 1.875 + 0.25 * np.arange(21), np.zeros(1))):
        getattr(grid, f"Set{axis}Coordinates")(numpy_to_vtk(places, deep=True))
    cells.SetName("psi")
    grid.GetCellData().AddArray(cells)
    if name != "a.vtr":
        change = (
            vtkFiltersGeneral.vtkRectilinearGridToPointSet()
            if name == "a.vts"
            else vtkFiltersCore.vtkAppendFilter()
        )
        change.SetInputData(grid)
        change.Update()
        grid = change.GetOutput()
    if name.endswith("vtk"):
        writer = vtkIOLegacy.vtkUnstructuredGridWriter()
        writer.SetFileType(1 + binary)
        writer.SetFileVersion(42 if name == "old.vtk" else 51)
    else:
        writer = vtkIOXML.vtkXMLDataSetWriter()
        writer.SetDataMode(2 * binary)
    writer.SetInputData(grid)
    writer.SetFileName(str(tmp_path / name.replace("pvtu", "vtu")))
    writer.Write()
    listed = '<VTKFile><PUnstructuredGrid><Piece Source="pixels.vtu"/></PUnstructuredGrid></VTKFile>'
    (tmp_path / "pixels.pvtu").write_text(listed)
    raster = read(tmp_path / name)
    assert np.allclose(raster.values[:, :], VALUES)
    assert (*raster.spacing, *raster.origin) == pytest.approx((0.5, 0.25, 1, 2))


def test_a_start_is_the_last_frame_of_a_stack_and_never_its_norm(tmp_path):
    np.save(tmp_path / "a.npy", [2 * VALUES, -VALUES, VALUES])
    assert np.array_equal(open_density(tmp_path / "a.npy", 2).rows(0, 20), VALUES)
