"""Reading a reference segmentation: a picture, a label array or another result."""

import warnings
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...core.errors import InputError
from ...storage.hdf5 import open_any

MOST_POINTS = 2**29  # a 23,000² reference


@dataclass(frozen=True)
class Reference:
    """A `[y, x]` map that covers a result's box. Negative values mark points with no label."""

    name: str
    values: np.ndarray
    is_picture: bool = False  # row 0 is the top as shown
    is_color: bool = False  # the values are 0xBBGGRR, and may have been blurred or compressed


def read_reference(path: Path, dataset: str | None = None) -> Reference:
    """Read a reference, whose kind is told from its content and not its name."""
    try:
        with open(path, "rb") as file:
            start = file.read(8)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if h5py.is_hdf5(path):
        return _read_hdf5(path, dataset)
    if start.startswith((b"\x93NUMPY", b"PK")):
        return _read_numpy(path, dataset)
    return _read_picture(path)


def _read_hdf5(path: Path, dataset: str | None) -> Reference:
    with open_any(path) as file:
        found: dict[str, Any] = {}
        file.visititems(lambda name, item: found.update({name: item} if hasattr(item, "shape") else {}))
        values = _choose(path, found, dataset)[()]
        if file.attrs.get("kind") == "result":
            values = np.where(values == 0, -1, values)  # no crystal
    return _from_array(path, values)


def _read_numpy(path: Path, dataset: str | None) -> Reference:
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            _check_size(path, loaded.size)
            return _from_array(path, np.asarray(loaded))
        with loaded:
            _check_size(path, sum(member.file_size for member in loaded.zip.infolist()) // 8)
            found = {name: item for name, item in loaded.items() if isinstance(item, np.ndarray)}
        return _from_array(path, _choose(path, found, dataset))
    except InputError:
        raise
    except (ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a NumPy file of plain numbers, or is damaged: {error}") from None


def _choose(path: Path, found: dict[str, Any], dataset: str | None) -> Any:
    """The named array, or else `labels`, or else the only one that can be labels."""
    maps = [name for name, item in found.items() if len(item.shape or ()) == 2]
    whole = [name for name in maps if found[name].dtype.kind in "iub"]
    choices = [dataset.lstrip("/")] if dataset else ["labels"] if "labels" in maps else whole or maps
    if len(choices) != 1 or choices[0] not in found:
        problem = f"has no array {dataset!r}" if dataset else "does not hold just one 2D array of labels"
        raise InputError(f"{path} {problem}: choose with --dataset (2D arrays: {', '.join(maps) or 'none'})")
    _check_size(path, found[choices[0]].size or 0)
    return found[choices[0]]


def _check_size(path: Path, points: int) -> None:
    if points > MOST_POINTS:
        raise InputError(f"{path} has over {MOST_POINTS:,} points: save it at a lower resolution")


def _from_array(path: Path, values: np.ndarray, is_picture: bool = False) -> Reference:
    values = np.squeeze(values) if np.ndim(values) > 2 else np.asarray(values)
    if values.ndim == 3 and values.shape[2] in (3, 4) and values.dtype == np.uint8:
        return Reference(str(path), _pack(values), is_picture=True, is_color=True)
    if values.ndim != 2 or not values.size or values.dtype.kind not in "iubf":
        raise InputError(
            f"{path} holds {values.dtype} of shape {values.shape}: give a 2D array of grain numbers"
        )
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, -1)
        if (values != np.rint(values)).any():
            raise InputError(f"{path} holds fractions, as a density does: give whole grain numbers")
    return Reference(str(path), values, is_picture)


def _read_picture(path: Path) -> Reference:
    from PIL import Image, ImageOps

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as opened:
            picture = ImageOps.exif_transpose(opened) or opened
            if picture.mode.startswith(("I", "F")):  # over 8 bits of grey: a label image
                return _from_array(path, np.asarray(picture), is_picture=True)
            if "A" in picture.mode or "transparency" in picture.info:  # as an editor shows it
                white = Image.new("RGBA", picture.size, "white")
                picture = Image.alpha_composite(white, picture.convert("RGBA"))
            colors = np.asarray(picture.convert("RGBA"))
    except InputError:
        raise
    except Image.UnidentifiedImageError:
        raise InputError(
            f"{path} is not a picture, a .npy or .npz file, or HDF5: save a recoloured picture as PNG"
        ) from None
    except Image.DecompressionBombError:
        raise InputError(f"{path} has too many pixels: save it at a lower resolution") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise InputError(f"{path} is damaged or truncated: {error}") from None
    return Reference(str(path), _pack(colors), is_picture=True, is_color=True)


def _pack(colors: np.ndarray) -> np.ndarray:
    if colors.shape[2] == 3:
        colors = np.pad(colors, ((0, 0), (0, 0), (0, 1)))
    return np.ascontiguousarray(colors).view("<i4")[..., 0] & 0xFFFFFF
