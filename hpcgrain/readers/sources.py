"""Which reader a file needs, judged by its content."""

import os
from importlib import import_module
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from .request import Request
from .samples import Frames
from .stores import Stored

Source = np.ndarray | str | os.PathLike[str]

# A reader is named as module.function, and imported only when a file needs it.
_BY_START: dict[tuple[bytes, ...], str] = {
    (b"\x93NUMPY",): "arrays.open_npy",
    (b"PK\x03\x04", b"PK\x05\x06"): "arrays.open_npz",
    (b"\x89HDF\r\n",): "arrays.open_hdf5",
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "images.tiff_frames",
    (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"RIFF"): "images.picture_frames",
    (b"\xdf\x65\xdf\x65",): "libraries.gsd_frames",
    (b"MATLAB ",): "matlab.open_matlab",
    (b"GWYP",): "probes.gwyddion_frames",
    (b":NANONIS",): "probes.nanonis_frames",
    (b"# vtk Da",): "vtk.open_mesh",
}
_BY_SUFFIX: dict[str, str] = {
    ".h5 .hdf5 .hdf .he5": "arrays.open_hdf5",
    ".mat": "matlab.open_matlab",
    ".gwy": "probes.gwyddion_frames",
    ".vti .pvti .vtr .pvtr .vts .pvts": "vtk.open_image",
    ".vtk .vtu .pvtu": "vtk.open_mesh",
    ".npy": "arrays.open_npy",
    ".npz": "arrays.open_npz",
    ".tif .tiff": "images.tiff_frames",
    ".png .jpg .jpeg .bmp .pgm .ppm .jp2": "images.picture_frames",
    ".gsd": "libraries.gsd_frames",
    ".traj .cif .pdb .gro .vasp poscar contcar xdatcar": "libraries.ase_frames",
}


def is_path(source: Source) -> bool:
    """Whether the source names a file."""
    return isinstance(source, str | os.PathLike)


def open_source(source: Source, request: Request) -> Frames | Stored:
    """A loader for each frame of a file, or its array if it does not say what is a frame."""
    if not is_path(source):
        try:
            array = np.asarray(source)
        except ValueError:
            raise InputError("the rows of the array differ in length") from None
        return Stored(name="the array", array=array)
    path = str(source)
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(
                f"{path} is a {'folder' if os.path.isdir(path) else 'pipe or device'}: name a file"
            )
        with open(path, "rb") as file:
            start = file.read(8)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not start:
        raise InputError(f"{path} is empty")
    readers = [reader for starts, reader in _BY_START.items() if start.startswith(starts)]
    name = Path(path).name.lower()
    readers += [reader for ends, reader in _BY_SUFFIX.items() if name.endswith(tuple(ends.split()))]
    module, function = [*readers, "text_formats.text_frames"][0].split(".")
    # Some instruments' files are HDF5 or zip inside. A --dataset with a slash names an array in plain HDF5.
    if function in ("open_hdf5", "open_npz", "text_frames") and "/" not in (request.dataset or ""):
        from .instruments import instrument_frames, plugin_of

        if plugin := plugin_of(path, is_hdf5=function == "open_hdf5"):
            return instrument_frames(plugin, path, request)
    return getattr(import_module(f".{module}", __package__), function)(path, request)
