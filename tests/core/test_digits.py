"""Compiled reading and writing of numbers, against Python's own."""

import numpy as np
import pytest

from hpcgrain.core.digits import read_plain, write_plain

NUMERIC = np.array([True, False, True])


@pytest.mark.parametrize("form", ["%.4f", "%.15g", "%+.6E", "%d", "%012.3f"])
def test_numbers_are_read_to_the_last_bit(form):
    random = np.random.default_rng(0)
    values = random.normal(size=(500, 2)) * 10.0 ** random.integers(-4, 8, (500, 2))
    rows = [f" {form % a}\tAu{n}   {form % b} " for n, (a, b) in enumerate(values)]
    numbers, words = read_plain(rows, NUMERIC)
    cells = np.array([row.split() for row in rows])
    assert numbers[:, NUMERIC].tobytes() == np.array([[float(a), float(b)] for a, _, b in cells]).tobytes()
    assert words(1).tolist() == cells[:, 1].tolist()


@pytest.mark.parametrize(
    "row",
    [
        "1 C",
        "1 C 2 3",
        "1 C 2 # 3",
        '1 "C D" 2',
        "1 Å 2",
        "1 C nan",
        "1 C .",
        "1 C -",
        "1 C 1e",
        "1 C 1e+",
        "1 C 1,5",
    ]
    + ["1 C 1.2.3", "1 C 1d3", "1 C 0x1", "1 C 1e99", "1 C 0.12345678901234567", "1 C\x0c2", "1 C 1-2"],
)
def test_any_other_row_is_left_to_numpy(row):
    assert read_plain(["1 C 2", row, "1 C 2"], NUMERIC) is None
    assert read_plain(["1 C 2", row], NUMERIC) is None


def test_numbers_are_written_to_their_digits():
    random = np.random.default_rng(1)
    values = random.normal(size=70_000) * 10.0 ** random.integers(-30, 30, 70_000)
    values[:8] = 0, -0.0, 1, 0.99999999999, 9999999999.7, 1e-4, 9.99999999999e-7, 1e-300
    ids, which = random.integers(-(2**53) + 1, 2**53, len(values)), random.integers(0, 2, len(values))
    text = b"".join(write_plain([(which, ["C", "é f"]), (values, 10), (ids, 16)])).decode()
    words, numbers, wholes = zip(*(line.rsplit(" ", 2) for line in text.splitlines()))
    assert list(words) == [["C", "é f"][n] for n in which]
    assert list(wholes) == list(map(str, ids))
    np.testing.assert_allclose(list(map(float, numbers)), values, rtol=5.0001e-10, atol=1e-280)
    assert numbers[:4] == ("0", "0", "1", "1")
