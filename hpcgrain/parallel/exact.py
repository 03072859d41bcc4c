"""Sums of floats with no round-off, so that the order of their terms cannot show.

A float is a whole multiple of 2⁻¹⁰⁷⁴, so it can be written as the digits of one long integer. Digits add
exactly, within a rank and between ranks, and the total is rounded once.
"""

import math

import numpy as np

_BITS = 26  # of a digit: 2²⁷ of them add up exactly in a float, and 2³⁷ in an int64
_SPREAD = 4  # digits that the 53 bits of one float can touch
_LOWEST = 1074 + _BITS * _SPREAD  # the last digit counts units of 2 to the minus this
_DIGITS = (_LOWEST + 1024) // _BITS + 2  # the highest of them counts terms that are not finite
_HUGE = 1e300  # a sum of larger terms could overflow


def digits_of(terms: np.ndarray) -> np.ndarray:
    """The sum of each column of `terms`, as `[column, digit]`."""
    columns = terms.shape[1]
    finite = np.abs(terms) < _HUGE
    fractions, exponents = np.frexp(np.where(finite, terms, 0.0))
    places, shifts = np.divmod(exponents + _LOWEST, _BITS)
    rest, places = np.ldexp(fractions, shifts).ravel(), (places + _DIGITS * np.arange(columns)).ravel()
    digits = np.zeros(columns * _DIGITS, np.int64)
    for lower in range(_SPREAD):
        whole = np.trunc(rest)
        digits += np.bincount(places - lower, whole, len(digits)).astype(np.int64)
        rest = (rest - whole) * 2.0**_BITS
    digits[_DIGITS - 1 :: _DIGITS] = ~finite.all(axis=0)
    return digits.reshape(columns, _DIGITS)


def value_of(digits: list[int]) -> float:
    """The float that is nearest to one sum; NaN if a term was not finite."""
    if digits[-1]:
        return math.nan
    return sum(digit << (_BITS * place) for place, digit in enumerate(digits) if digit) / (1 << _LOWEST)
