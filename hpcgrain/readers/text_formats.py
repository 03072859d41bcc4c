"""Which parser a text file needs."""

import re

from ..core.errors import InputError
from . import atomeye, dump_pieces, lammps, probes, tables, xyz
from .request import Request
from .samples import Frames
from .text import FORMATS, Lines


def text_frames(path: str, request: Request) -> Frames:
    """The frames of a text file, in whichever format its first lines show."""
    with open(path, "rb") as raw:
        lines = Lines(path, raw)
        if not (head := lines.block(200)):
            raise InputError(f"{path} is empty, apart from blank lines")
        top = "\n".join(line[:200] for line in head)
        if len(re.findall(r"[\x01-\x08\x0e-\x19]", top)) > 0.02 * len(top):
            raise InputError(f"{path} holds binary data of no known format: {FORMATS}")
        if request.rows is not None:
            yield from tables.table_frames(lines, request)
        elif top.startswith(probes.ISO_START):
            yield from probes.iso_frames(lines, request)
        elif probes.is_gwyddion_text(top):
            yield from probes.gwyddion_text_frames(lines, request)
        elif atomeye.is_cfg(top):
            yield lambda: atomeye.read_cfg(lines)
        elif re.search(r"^[ \t]*ITEM:", top, re.I | re.M):
            pieces = dump_pieces.pieces_of(path)
            yield from (
                dump_pieces.joined_frames(pieces, request)
                if pieces[1:]
                else lammps.dump_frames(lines, request)
            )
        elif re.search(r"^[ \t]*\d+[ \t]+atoms\b", top, re.I | re.M) and re.search(
            r"\b(xlo|avec)\b", top, re.I
        ):
            yield lambda: lammps.read_data(lines, request)
        elif (title := xyz.title_length(path, head)) is not None:
            lines.skip(title)
            yield from xyz.xyz_frames(lines, request)
        else:
            yield from tables.table_frames(lines, request)
