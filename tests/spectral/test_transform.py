"""Distributed transforms against NumPy's, and their remembered plans."""

import numpy as np
from mpi4py_fft import PFFT
from spectral.test_engines import check_transforms

from hpcgrain.parallel.domain import Domain
from hpcgrain.parallel.world import world
from hpcgrain.spectral.transform import Transform

from helpers import on_ranks


def compare_with_numpy():
    rng = np.random.default_rng(0)
    for case in range(30):
        *others, nx = shape = tuple(map(int, rng.integers(2, 70, 2) if case < 20 else rng.integers(2, 24, 3)))
        band = (
            *(int(rng.integers(0, (n + 1) // 2)) * 2 + 1 for n in others),
            int(rng.integers(1, nx // 2 + 2)),
        )
        check_transforms(world(), shape, band if case % 2 else None, np.float64, "auto", lasting=case % 3 > 0)


def test_random_shapes_and_bands_on_a_mixture_of_shared_memory_and_messages():
    script = "from spectral import test_transform; test_transform.compare_with_numpy()"
    on_ranks(3, script, env={"HPCGRAIN_SHARED_RANKS": "2"})


def compare_with_pfft():
    """Each rank has the same block of the points, and of the modes, as it has with mpi4py-fft."""
    for shape, ranks in (((45, 32), (6,)), ((20, 27, 18), (3, 2)), ((14, 11, 22), (2, 3))):
        oracle = PFFT(world().comm, shape, dtype=float, grid=ranks)
        transform = Transform(Domain(world(), shape, ranks=ranks))
        assert transform.domain.block == oracle.local_slice(False)
        field = np.random.default_rng(3).normal(size=shape)[transform.domain.block]
        spectrum = np.moveaxis(transform.forward(field), -1, 0)
        np.testing.assert_allclose(spectrum, oracle.forward(field), rtol=0, atol=1e-15)
        oracle.destroy()


def test_blocks_and_spectra_are_those_of_pfft():
    on_ranks(6, "from spectral import test_transform; test_transform.compare_with_pfft()")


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
        transform.Transform(transform.domain_for(team.world(), (16, 512)), engine="fftw").free()
    """
    on_ranks(1, script, "first", env={"HPCGRAIN_CACHE": str(tmp_path)})
    on_ranks(2, script, "again", env={"HPCGRAIN_CACHE": str(tmp_path)})
