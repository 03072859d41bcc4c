"""The lanes engine against FFTW's and against NumPy, over seeded sizes, bands, widths and ranks."""

import numpy as np
import pytest

from hpcgrain import InputError
from hpcgrain.core.box import Box
from hpcgrain.parallel.team import alone
from hpcgrain.parallel.world import world
from hpcgrain.pfc.models import PaperModel
from hpcgrain.pfc.stepper import Stepper
from hpcgrain.spectral.lanes.butterflies import RADICES, dft
from hpcgrain.spectral.transform import Transform
from hpcgrain.spectral.vectors import Complex

from helpers import on_ranks

SMOOTH = sorted(
    n for i in range(10) for j in range(6) for k in range(4) if 16 <= (n := 2**i * 3**j * 5**k) < 700
)


def cases(seed, count):
    random = np.random.default_rng(seed)
    for _ in range(count):
        ny, nx = map(int, random.choice(SMOOTH, 2))
        cropped = 2 * int(random.integers(4, ny // 2)) + 1, int(random.integers(2, nx // 2 + 1))
        yield (ny, nx), cropped if random.random() < 0.6 else None, random.choice([np.float32, np.float64])


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("radix", RADICES)
def test_a_butterfly_is_a_fourier_transform(radix, sign):
    x = np.random.default_rng(radix).normal(size=(radix, 2))
    expected = np.exp(sign * 2j * np.pi * np.outer(range(radix), range(radix)) / radix) @ (x @ [1, 1j])
    y = dict(dft(lambda j: Complex(*x[j]), radix, sign))
    np.testing.assert_allclose([complex(*y[k]) for k in range(radix)], expected, atol=1e-14)


def check_transforms(team, shape, band, dtype):
    field = np.random.default_rng(1).normal(size=shape)
    transform = Transform(team, shape, band, dtype, engine="lanes")
    rows, columns = (slice(split.start, split.stop) for split in (transform.rows, transform.columns))
    whole, kept = np.fft.rfft2(field), np.ix_(transform.grid.ky_modes, range(transform.band[1]))
    spectrum, limit = transform.forward(field[rows]), 30 * np.finfo(dtype).eps
    np.testing.assert_allclose(
        spectrum, whole[kept].T[columns] / field.size, rtol=0, atol=limit / shape[0] ** 0.5
    )
    assert np.array_equal(transform.engine.unpack(transform.engine.pack(spectrum)), spectrum)
    banded = np.zeros_like(whole)
    banded[kept] = whole[kept]
    np.testing.assert_allclose(
        transform.backward(spectrum), np.fft.irfft2(banded, shape)[rows], rtol=0, atol=limit
    )


def stepped(team, shape, band, dtype, order, engine):
    psi = np.random.default_rng(2).normal(-0.25, 0.2, shape)
    transform = Transform(team, shape, band, dtype, engine=engine)
    stepper = Stepper(
        transform, PaperModel(-0.18, (1.0,)), Box(0.8 * shape[1], 0.7 * shape[0]), order, order - 1.0
    )
    stepper.restore(transform.forward(lambda start, stop: psi[start:stop]))
    assert all(stepper.step(dt) for dt in (0.3, 0.3, 0.4, 0.2))
    return transform.rows, transform.backward(), [stepper.free_energy(), stepper.motion().change]


def check_steps(team, shape, band, dtype, order):
    """Against FFTW to round-off, and against one rank to the bit."""
    rows, psi, numbers = stepped(team, shape, band, dtype, order, "lanes")
    for engine, limit in (("fftw", 100 * np.finfo(dtype).eps), ("lanes", 0)):
        _, expected, others = stepped(alone(), shape, band, dtype, order, engine)
        np.testing.assert_allclose(psi, expected[rows.start : rows.stop], rtol=0, atol=limit)
        np.testing.assert_allclose(numbers, others, rtol=10 * limit)


def check_cases(seed, count):
    for number, case in enumerate(cases(seed, count)):
        check_transforms(world(), *case)
        check_steps(world(), *case, order=1 + number % 2)


def test_on_one_rank():
    check_cases(0, 40)


@pytest.mark.parametrize("shape", [(8192, 16), (18, 16384), (3125, 27), (25, 2187), (16, 6000)])
def test_long_lines(shape):
    check_transforms(alone(), shape, None, np.float64)


# With 1, every transpose is a message; with 2, the machine acts as several nodes.
@pytest.mark.parametrize("ranks, sharing, width", [(2, "1", "16"), (3, "", "32"), (5, "2", "64")])
def test_on_uneven_ranks_and_other_vector_widths(ranks, sharing, width):
    script = f"""
        from hpcgrain.spectral.lanes import tiles
        from spectral.test_engines import check_cases
        tiles._MESSAGE = 500  # so that small grids travel in several slices
        check_cases({ranks}, 8)
    """
    on_ranks(ranks, script, env={"HPCGRAIN_SHARED_RANKS": sharing, "HPCGRAIN_VECTOR_BYTES": width})


def test_where_numba_is_kept_from_avx():
    on_ranks(
        1, "from spectral.test_engines import check_cases; check_cases(1, 1)", env={"NUMBA_ENABLE_AVX": "0"}
    )


def test_the_choice_of_engine():
    names = [Transform(alone(), shape).engine.name for shape in [(48, 75), (48, 77), (8, 64)]]
    assert names == ["lanes", "fftw", "fftw"]
    with pytest.raises(InputError, match="such as 80x48"):
        Transform(alone(), (48, 77), engine="lanes")
