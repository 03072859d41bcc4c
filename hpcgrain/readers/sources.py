"""Which reader a file needs, judged by its content, and choosing among its frames."""

import os
from importlib import import_module
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from .request import Request
from .samples import Atoms, Frames, Loader, Raster

Source = np.ndarray | str | os.PathLike[str]

# Each reader is imported only when a file needs it.
_BY_START = {
    (b"\x93NUMPY",): "arrays.npy_frames",
    (b"PK\x03\x04", b"PK\x05\x06"): "arrays.npz_frames",
    (b"\x89HDF\r\n",): "arrays.hdf5_frames",
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "images.tiff_frames",
    (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"RIFF"): "images.picture_frames",
    (b"\xdf\x65\xdf\x65",): "libraries.gsd_frames",
}
_BY_SUFFIX = {
    (".h5", ".hdf5", ".hdf", ".he5", ".mat"): "arrays.hdf5_frames",
    (".npy",): "arrays.npy_frames",
    (".npz",): "arrays.npz_frames",
    (".tif", ".tiff"): "images.tiff_frames",
    (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".jp2"): "images.picture_frames",
    (".gsd",): "libraries.gsd_frames",
    (
        ".traj",
        ".cif",
        ".pdb",
        ".gro",
        ".vasp",
        ".cfg",
        "poscar",
        "contcar",
        "xdatcar",
    ): "libraries.ase_frames",
}


def is_path(source: Source) -> bool:
    """Whether the source names a file."""
    return isinstance(source, str | os.PathLike)


def frames_of(source: Source, request: Request) -> Frames:
    """A loader for each frame of a file or an array."""
    if not is_path(source):
        from .arrays import array_frames

        try:
            array = np.asarray(source)
        except ValueError:
            raise InputError("the rows of the array differ in length") from None
        return array_frames(array, "the array", request)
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
    readers += [reader for ends, reader in _BY_SUFFIX.items() if Path(path).name.lower().endswith(ends)]
    module, _, function = (readers or ["text_formats.text_frames"])[0].partition(".")
    return getattr(import_module(f".{module}", __package__), function)(path, request)


def count_frames(source: Source, request: Request) -> int:
    """How many frames there are, a broken last one included."""
    return sum(1 for _ in frames_of(source, request))


def frame_number(name: object, frame: int, count: int) -> int:
    """`frame`, which counts from the end if it is negative, as a number from 0."""
    if not -count <= frame < count:
        held = "only frame 0" if count == 1 else f"frames 0 to {count - 1}"
        raise InputError(f"{name} has {held}, not frame {frame}: change --frame")
    return frame % count


def load_frame(loader: Loader, number: int, count: int) -> Raster | Atoms:
    """Read a frame, and stamp it with its place among several."""
    with np.errstate(all="ignore"):  # NaN and infinity are refused later, with their place
        sample = loader()
    if count > 1:
        sample.stamp = {"frame": number, "step": number} | sample.stamp
        sample.stamp.setdefault("time", float(sample.stamp["step"]))
    return sample


def read_sample(source: Source, request: Request) -> Raster | Atoms:
    """The frame that the request names, or else the last."""
    count = count_frames(source, request)
    name = source if is_path(source) else "the array"
    wanted = frame_number(name, -1 if request.frame is None else request.frame, count)
    for number, loader in enumerate(frames_of(source, request)):
        if number == wanted:
            sample = load_frame(loader, number, count)
            if count > 1 and request.frame is None:
                sample.notes.insert(
                    0, f"took the last of {count} frames (--frame and --frames choose others)"
                )
            return sample
    raise InputError(f"{name} changed while it was read: try again")
