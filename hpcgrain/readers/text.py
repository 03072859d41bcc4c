"""Text as people save it: packed or not, in any usual encoding, with any line ends and blank lines."""

import bz2
import codecs
import contextlib
import gzip
import io
import itertools
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from ..core.errors import InputError
from . import limits

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLANK = ' \t,;"\x1a\ufeff\xa0'  # a spreadsheet's empty row is all delimiters
_READ = 2**20  # characters at a time
FORMATS = (
    "docs/inputs.md lists those that hpcgrain reads, such as TIFF, DM4, NumPy, HDF5, VTK, XYZ and LAMMPS"
)


class Lines:
    """The lines of a file that are not blank, each with its number in the file."""

    def __init__(self, path: str, raw: IO[bytes]) -> None:
        self.path, self.taken = path, 0
        self._raw, self._rest, self._read, self._seen = raw, "", 0, 0
        self._lines: list[str] = []
        self._numbers, self._at, self._comments = np.empty(0, int), 0, True
        start = raw.read(6)
        raw.seek(0)
        stream = next((unpack(raw) for magic, unpack in _UNPACKERS.items() if start.startswith(magic)), raw)
        with self._unpacking():
            head = stream.read(4096)
            stream.seek(0)
        # Only names and comments are ever outside ASCII, so a legacy code page does no harm.
        self._text = io.TextIOWrapper(stream, _encoding(head), errors="replace")

    @contextlib.contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, zlib.error, lzma.LZMAError, UnicodeError) as error:
            raise InputError(f"{self.path} is damaged or truncated: {error}") from None

    def _fill(self) -> bool:
        """Read on; False at the end of the file."""
        with self._unpacking():
            text = self._text.read(_READ)
        if not text and not self._rest:
            return False
        self._read += len(text)
        if "\0" in text:
            raise InputError(f"{self.path} holds binary data of no known format: {FORMATS}")
        if self._read > max(limits.RATIO_FROM, limits.PACKING_RATIO * self._raw.tell()):
            raise InputError(
                f"{self.path} unpacks to over {limits.PACKING_RATIO} times its size, past the limit: "
                "unpack it first, if it is data"
            )
        text = self._rest + (text or "\n")
        if "#" in text:  # a spreadsheet's failed cell must not pass for a comment
            text = re.sub(r"#(?=N/A\b|[A-Z/0]{3,8}[!?])", "?", text)
        *lines, self._rest = text.split("\n")
        limits.check(self.path, len(self._rest), limits.LINE_LENGTH, "characters in a line", "add line ends")
        numbers = np.arange(len(lines))
        if not all(map(str.strip, lines, itertools.repeat(_BLANK))):  # seldom, so this is looked at first
            numbers = np.flatnonzero([bool(line.strip(_BLANK)) for line in lines])
            filled = [lines[at] for at in numbers]
        else:
            filled = lines
        self._lines = self._lines[self._at :] + filled
        self._numbers = np.concatenate([self._numbers[self._at :], numbers + self._seen + 1])
        self._at, self._seen = 0, self._seen + len(lines)
        if not self._comments and "#" in text:
            self.drop_comments()
        return True

    def peek(self, count: int) -> list[str]:
        """The next `count` lines, or fewer at the end, without taking them."""
        while len(self._lines) - self._at < count and self._fill():
            pass
        return self._lines[self._at : self._at + count]

    def number(self, ahead: int = 0) -> int:
        """The line number of the next line, or of one further `ahead`."""
        return int(self._numbers[self._at + ahead]) if len(self.peek(ahead + 1)) > ahead else self._seen + 1

    def block(self, most: float) -> list[str]:
        """Up to `most` of the next lines, as many as are at hand, without taking them."""
        self.peek(1)
        return self.peek(int(min(most, len(self._lines) - self._at)))

    def skip(self, count: int) -> bool:
        """Take `count` lines; False if the file ends first."""
        while count > 0 and self.peek(1):
            step = min(count, len(self._lines) - self._at)
            self._at, self.taken, count = self._at + step, self.taken + step, count - step
        return count <= 0

    def skip_to(self, mark: re.Pattern[str], most: float) -> None:
        """Take up to `most` lines, but stop at a `mark`, even one in the middle of a line."""
        while rows := self.block(most):
            if found := mark.search(text := "\n".join(["", *rows, ""])):
                self.skip(text.count("\n", 0, found.end() - 1) - 1)
                self._lines[self._at] = text[found.start() :].lstrip("\n").partition("\n")[0]
                return
            self.skip(len(rows))
            most -= len(rows)

    def drop_comments(self) -> None:
        """From now on, pass over the lines that start with #, as over blank ones."""
        kept = [
            at for at in range(self._at, len(self._lines)) if not self._lines[at].lstrip().startswith("#")
        ]
        self._lines, self._numbers = [self._lines[at] for at in kept], self._numbers[kept]
        self._at, self._comments = 0, False

    def take(self, what: str) -> str:
        """The next line, which should be `what`."""
        if not (line := self.peek(1)):
            raise InputError(f"{self.path} is truncated: it ends before {what}")
        self.skip(1)
        return line[0].strip(_BLANK)

    def before(self, number: int | None) -> float:
        """How many of the lines at hand come before line `number`; all of them for None."""
        self.peek(1)
        return (
            np.inf if number is None else int(np.searchsorted(self._numbers[self._at :], min(number, 2**62)))
        )

    def unexpected(self, what: str, remedy: str = "") -> InputError:
        """The error for a next line that is not `what`."""
        found = f"has {excerpt(line[0])}" if (line := self.peek(1)) else "is the end"
        return InputError(f"line {self.number()} of {self.path} {found}, where {what} should be{remedy}")


def excerpt(text: str) -> str:
    """The start of a line, safe to print."""
    return repr(text.strip()[:60] + "…" * (len(text.strip()) > 60))


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > 0.45 * len(head):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeError:
        return "cp1252"
    return "utf-8-sig"
