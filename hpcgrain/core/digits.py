"""Reading and writing millions of plain decimal numbers, several times as fast as NumPy does."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from .jit import inlined, kernel

_TENS = 10.0 ** np.arange(23)  # the powers that a float holds exactly
_LONGEST = 32  # letters of a word that are kept
_SPACE, _TAB, _END, _PLUS, _MINUS, _POINT, _ZERO, _E = b" \t\n+-.0e"
_BLOCK = 2**16  # rows written at a time

# Finite numbers and how many digits of them to give, up to 16; or indices and the words that they stand for.
Column = tuple[np.ndarray, int | list[str]]


def read_plain(rows: list[str], numeric: np.ndarray) -> tuple[np.ndarray, Callable[[int], np.ndarray]] | None:
    """Rows of cells between spaces, as a table of numbers, and a function that gives a column's words.

    None unless every row has just these columns, and every number can be read exactly here.
    """
    text = "\n".join([*rows, ""]).encode(errors="replace")
    if not text.isascii() or b'"' in text or b"#" in text:
        return None
    codes = np.frombuffer(text, np.uint8)
    numbers, spans = np.empty((len(rows), len(numeric))), np.empty((2, len(rows), len(numeric)), np.int32)
    if not _read(codes, numeric, numbers, spans):
        return None
    return numbers, lambda column: _words(codes, *spans[:, :, column])


def _words(codes: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    at = starts[:, None] + np.arange(min(_LONGEST, (stops - starts).max()))
    letters = np.where(at < stops[:, None], codes.take(at, mode="clip"), 0)
    return letters.astype(np.uint32).view(f"U{at.shape[1]}")[:, 0]


@kernel
def _read(codes: np.ndarray, numeric: np.ndarray, numbers: np.ndarray, spans: np.ndarray) -> bool:
    at = 0
    for row in range(len(numbers)):
        for column in range(len(numeric)):
            at = start = _past_spaces(codes, at)
            while codes[at] > _SPACE:
                at += 1
            spans[0, row, column], spans[1, row, column] = start, at
            numbers[row, column] = _value(codes, start, at) if numeric[column] else 0.0
            if at == start or math.isnan(numbers[row, column]):
                return False
        at = _past_spaces(codes, at) + 1
        if codes[at - 1] != _END:
            return False
    return True


@inlined
def _past_spaces(codes: np.ndarray, at: int) -> int:
    while codes[at] == _SPACE or codes[at] == _TAB:
        at += 1
    return at


@inlined
def _digits(codes: np.ndarray, at: int, whole: float) -> tuple[int, float]:
    while _ZERO <= codes[at] <= _ZERO + 9:
        at, whole = at + 1, 10 * whole + (codes[at] - _ZERO)
    return at, whole


@inlined
def _signed(codes: np.ndarray, at: int) -> tuple[int, int]:
    return at + (codes[at] == _MINUS or codes[at] == _PLUS), -1 if codes[at] == _MINUS else 1


@kernel
def _value(codes: np.ndarray, start: int, stop: int) -> float:
    """NaN unless it is an exact whole number times or over an exact power of ten, which rounds but once."""
    first, sign = _signed(codes, start)
    at, whole = _digits(codes, first, 0.0)
    count, power = at - first, 0.0
    if codes[at] == _POINT:
        first = at + 1
        at, whole = _digits(codes, first, whole)
        count, power = count + at - first, first - at
    if codes[at] | 32 == _E:  # in either case
        first, direction = _signed(codes, at + 1)
        at, exponent = _digits(codes, first, 0.0)
        count, power = count * (at > first), power + direction * exponent
    if at != stop or not count or whole >= 2.0**53 or abs(power) >= len(_TENS):
        return math.nan
    return sign * (whole * _TENS[int(power)] if power > 0 else whole / _TENS[int(-power)])


def write_plain(columns: list[Column]) -> Iterator[memoryview]:
    """Rows of cells between spaces, in UTF-8, a block at a time."""
    digits = np.array([form if isinstance(form, int) else 0 for _, form in columns])
    words = [[] if isinstance(form, int) else [word.encode() for word in form] for _, form in columns]
    width = sum(max(map(len, own), default=24) + 1 for own in words)
    firsts = np.cumsum([0, *map(len, words)])[:-1]
    letters = np.frombuffer(b"".join(itertools.chain(*words)), np.uint8)
    edges = np.cumsum([0, *map(len, itertools.chain(*words))])
    for start in range(0, len(columns[0][0]), _BLOCK):
        values = np.column_stack([cells[start : start + _BLOCK] for cells, _ in columns]).astype(float)
        text = np.empty(len(values) * width, np.uint8)
        yield text[: _write(values + firsts * (digits == 0), digits, letters, edges, text)].data


@kernel
def _write(
    values: np.ndarray, digits: np.ndarray, words: np.ndarray, edges: np.ndarray, text: np.ndarray
) -> int:
    at = 0
    for row in range(len(values)):
        for column in range(len(digits)):
            value = values[row, column]
            if digits[column]:
                at = _put_number(text, at, value, digits[column])
            else:
                for letter in range(edges[int(value)], edges[int(value) + 1]):
                    text[at], at = words[letter], at + 1
            text[at], at = _SPACE, at + 1
        text[at - 1] = _END
    return at


@kernel
def _put_number(text: np.ndarray, at: int, value: float, digits: int) -> int:
    """Much as the format %g does. Returns where it ends."""
    if value < 0:
        text[at], at, value = _MINUS, at + 1, -value
    if value < 1e-280 or (value == math.floor(value) and value < _TENS[digits]):
        return _put_digits(text, at, int(value), 0)
    exponent = math.floor(math.log10(value))
    shift = digits - 1 - exponent
    whole = round(value * (_TENS[shift] if 0 <= shift < len(_TENS) else 10.0**shift))
    if -4 <= exponent < digits:
        return _put_digits(text, at, whole, shift)
    at = _put_digits(text, at, whole, digits - 1)
    text[at], text[at + 1] = _E, _MINUS if exponent < 0 else _PLUS
    return _put_digits(text, at + 2, abs(exponent), 0)


@kernel
def _put_digits(text: np.ndarray, at: int, whole: int, decimals: int) -> int:
    """`whole` over 10 to the power `decimals`, with no zeros at the end of a fraction."""
    while decimals and whole % 10 == 0:
        whole, decimals = whole // 10, decimals - 1
    count = decimals + 1
    while whole >= _TENS[count]:
        count += 1
    end = place = at + count + (decimals > 0)
    for number in range(count):
        if decimals and number == decimals:
            place -= 1
            text[place] = _POINT
        place -= 1
        text[place], whole = _ZERO + whole % 10, whole // 10
    return end
