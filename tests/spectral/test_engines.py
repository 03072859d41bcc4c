"""The lanes engine against FFTW's and against NumPy, over seeded sizes, bands, widths and ranks."""

import math

import numpy as np
import pytest

from hpcgrain import InputError
from hpcgrain.core.box import Box
from hpcgrain.models.polynomial import PaperModel
from hpcgrain.parallel.team import alone
from hpcgrain.parallel.world import world
from hpcgrain.pfc.stepper import Stepper
from hpcgrain.spectral.engine import fft_order
from hpcgrain.spectral.lanes.butterflies import RADICES, dft
from hpcgrain.spectral.transform import Transform, domain_for
from hpcgrain.spectral.vectors import Complex

from helpers import on_ranks

SMOOTH = sorted(
    n for i in range(10) for j in range(6) for k in range(4) if 16 <= (n := 2**i * 3**j * 5**k) < 700
)


def cases(seed, count, dimensions):
    random = np.random.default_rng(seed)
    for _ in range(count):
        *others, nx = shape = tuple(
            map(int, random.choice(SMOOTH[: None if dimensions == 2 else 12], dimensions))
        )
        cropped = (
            *(2 * int(random.integers(4, n // 2)) + 1 for n in others),
            int(random.integers(2, nx // 2 + 1)),
        )
        yield shape, cropped if random.random() < 0.6 else None, random.choice([np.float32, np.float64])


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("radix", RADICES)
def test_a_butterfly_is_a_fourier_transform(radix, sign):
    x = np.random.default_rng(radix).normal(size=(radix, 2))
    expected = np.exp(sign * 2j * np.pi * np.outer(range(radix), range(radix)) / radix) @ (x @ [1, 1j])
    y = dict(dft(lambda j: Complex(*x[j]), radix, sign))
    np.testing.assert_allclose([complex(*y[k]) for k in range(radix)], expected, atol=1e-14)


def check_transforms(team, shape, band, dtype, engine="lanes", **options):
    field = np.random.default_rng(1).normal(size=shape)
    transform = Transform(domain_for(team, shape, dtype=dtype), band, dtype, engine=engine, **options)
    block, whole = transform.domain.block, np.fft.rfftn(field, norm="forward")
    kept = np.ix_(*map(fft_order, transform.band[:-1]), range(transform.band[-1]))
    spectrum, limit = transform.forward(field[block]), 30 * np.finfo(dtype).eps
    expected = np.moveaxis(whole[kept], 0, -1)[transform.modes.block]
    np.testing.assert_allclose(spectrum, expected, rtol=0, atol=limit / shape[0] ** 0.5)
    assert np.array_equal(transform.unpack(transform.pack(spectrum)), spectrum)
    banded = np.zeros_like(whole)
    banded[kept] = whole[kept]
    expected = np.fft.irfftn(banded, shape, range(len(shape)), norm="forward")[block]
    np.testing.assert_allclose(transform.backward(spectrum), expected, rtol=0, atol=limit)


def stepped(team, shape, band, dtype, order, engine):
    psi = np.random.default_rng(2).normal(-0.25, 0.2, (math.prod(shape[:-1]), shape[-1]))
    box = Box.of([spacing * n for spacing, n in zip((0.8, 0.7, 0.9), shape[::-1])])
    transform = Transform(domain_for(team, shape, box, dtype), band, dtype, engine=engine)
    stepper = Stepper(transform, PaperModel(-0.18, (1.0,)), box, order, order - 1.0)
    stepper.restore(transform.forward(lambda start, stop: psi[start:stop]))
    assert all(stepper.step(dt) for dt in (0.3, 0.3, 0.4, 0.2))
    return transform.domain.block, transform.backward(), [stepper.free_energy(), stepper.motion().change]


def check_steps(team, shape, band, dtype, order, engine="lanes"):
    """Against FFTW to round-off, and against one rank to the bit."""
    block, psi, numbers = stepped(team, shape, band, dtype, order, engine)
    for other, limit in ({"fftw": 100 * np.finfo(dtype).eps} | {engine: 0}).items():
        _, expected, others = stepped(alone(), shape, band, dtype, order, other)
        np.testing.assert_allclose(psi, expected[block], rtol=0, atol=limit)
        np.testing.assert_allclose(numbers, others, rtol=10 * limit)


def check_cases(seed, count, dimensions=2, engine="lanes"):
    for number, case in enumerate(cases(seed, count, dimensions)):
        check_transforms(world(), *case, engine)
        check_steps(world(), *case, 1 + number % 2, engine)


def test_on_one_rank():
    check_cases(0, 40)
    check_cases(0, 12, dimensions=3)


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


@pytest.mark.parametrize("grid, sharing", [("3x1", "2"), ("2x3", "4")])
def test_on_slabs_and_on_pencils(grid, sharing):
    script = "from spectral.test_engines import check_cases as c; c(1, 6, 3); c(2, 3, 3, 'fftw')"
    ranks = math.prod(map(int, grid.split("x")))
    on_ranks(ranks, script, env={"HPCGRAIN_SHARED_RANKS": sharing, "HPCGRAIN_PROCESS_GRID": grid})


def test_where_numba_is_kept_from_avx():
    on_ranks(
        1, "from spectral.test_engines import check_cases; check_cases(1, 1)", env={"NUMBA_ENABLE_AVX": "0"}
    )


def test_the_choice_of_engine():
    names = [Transform(domain_for(alone(), shape)).engine.name for shape in [(48, 75), (48, 77), (8, 64)]]
    assert names == ["lanes", "fftw", "fftw"]
    with pytest.raises(InputError, match="such as 80x48"):
        Transform(domain_for(alone(), (48, 77)), engine="lanes")
