"""Distributed transforms against NumPy's, and their remembered plans."""

import numpy as np

from hpcgrain.parallel.world import world
from hpcgrain.spectral.transform import Transform

from helpers import on_ranks


def compare_with_numpy():
    rng = np.random.default_rng(0)
    for case in range(25):
        ny, nx = map(int, rng.integers(2, 70, 2))
        band = (int(rng.integers(0, (ny + 1) // 2)) * 2 + 1, int(rng.integers(1, nx // 2 + 2)))
        band = band if case % 2 else (ny, nx // 2 + 1)
        field = rng.normal(size=(ny, nx))
        whole, kept = np.fft.rfft2(field, norm="forward"), np.zeros((ny, nx // 2 + 1), bool)
        modes = np.r_[: (band[0] + 1) // 2, -(band[0] // 2) : 0]
        kept[modes, : band[1]] = True
        with Transform(world(), (ny, nx), band, lasting=case % 3 > 0) as transform:
            rows, columns = (slice(split.start, split.stop) for split in (transform.rows, transform.columns))
            spectrum = transform.forward(field[rows])
            np.testing.assert_allclose(spectrum, whole[modes, columns].T, atol=1e-14)
            filtered = np.fft.irfft2(whole * kept, (ny, nx), norm="forward")
            np.testing.assert_allclose(transform.backward(spectrum), filtered[rows], atol=1e-13)


def test_random_shapes_and_bands_on_a_mixture_of_shared_memory_and_messages():
    script = "from spectral import test_transform; test_transform.compare_with_numpy()"
    on_ranks(3, script, env={"HPCGRAIN_SHARED_RANKS": "2"})


def test_a_second_run_measures_no_plan_on_any_rank(tmp_path):
    script = """
        import sys
        from mpi4py_fft import fftw
        from hpcgrain.spectral import transform
        from hpcgrain.spectral.fftw import plans
        from hpcgrain.parallel import world as team

        def only_remembered(source, target, forward, effort, plan=plans._plan):
            effort = effort if effort == fftw.FFTW_ESTIMATE else fftw.FFTW_WISDOM_ONLY
            return plan(source, target, forward, effort)

        if sys.argv[1] == "again":
            plans._plan = only_remembered
        transform.Transform(team.world(), (16, 512), engine="fftw").free()
    """
    on_ranks(1, script, "first", env={"HPCGRAIN_CACHE": str(tmp_path)})
    on_ranks(2, script, "again", env={"HPCGRAIN_CACHE": str(tmp_path)})
