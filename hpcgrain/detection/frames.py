"""The frames of any input, each as a raster or as atoms."""

import numpy as np

from ..core.errors import InputError
from ..readers.request import Request
from ..readers.samples import Atoms, Frames, Listing, Loader, Picture, Raster, Volume
from ..readers.sources import Source, is_path, open_source
from ..readers.stores import Stored
from .colour import from_picture
from .shapes import array_frames


def frames_of(source: Source, request: Request) -> Frames:
    """A loader for each frame of a file or an array."""
    contents = open_source(source, request)
    return array_frames(contents, request) if isinstance(contents, Stored) else contents


def count_frames(source: Source, request: Request) -> int:
    """How many frames there are, a broken last one included."""
    return sum(1 for _ in frames_of(source, request))


def frame_number(name: object, frame: int, count: int) -> int:
    """`frame`, which counts from the end if it is negative, as a number from 0."""
    if not -count <= frame < count:
        held = "only frame 0" if count == 1 else f"frames 0 to {count - 1}"
        raise InputError(f"{name} has {held}, not frame {frame}: change --frame")
    return frame % count


def load_frame(loader: Loader, number: int, count: int, request: Request) -> Raster | Volume | Atoms:
    """Read a frame, and stamp it with its place among several."""
    with np.errstate(all="ignore"):  # NaN and infinity are refused later, with their place
        sample = loader()
        if isinstance(sample, Listing):
            from .columns import from_table

            sample = from_table(sample, request)
        sample = from_picture(sample) if isinstance(sample, Picture) else sample
    if count > 1:
        if not {"step", "time"} & set(sample.stamp):
            sample.stamp["steps_are_frames"] = True
            sample.notes.append("the file has no steps, so the frame's number stands for its step and time")
        sample.stamp = {"frame": number, "step": number} | sample.stamp
        sample.stamp.setdefault("time", float(sample.stamp["step"]))
    return sample


def read_sample(source: Source, request: Request) -> Raster | Volume | Atoms:
    """The frame that the request names, or else the last."""
    count = count_frames(source, request)
    name = source if is_path(source) else "the array"
    wanted = frame_number(name, -1 if request.frame is None else request.frame, count)
    for number, loader in enumerate(frames_of(source, request)):
        if number == wanted:
            sample = load_frame(loader, number, count, request)
            if count > 1 and request.frame is None:
                sample.notes.insert(
                    0, f"took the last of {count} frames (--frame and --frames choose others)"
                )
            return sample
    raise InputError(f"{name} changed while it was read: try again")
