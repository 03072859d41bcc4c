"""Results that come in other units, or out of step."""

import numpy as np
import pytest

from hpcgrain.analysis.sources import find_ensembles
from hpcgrain.analysis.tracking.frames import find_series

from crystals import polycrystal
from specimens import extract


def result(seed=0, dx=0.8, unit="nm"):
    return extract(
        polycrystal((160, 160), 0.8, 6, [5, 25, 45], seed)[0], fold=6, dx=dx, q=0.8 / dx, unit=unit
    )


def test_results_in_other_units_pool(tmp_path):
    result(0).save(tmp_path / "a.h5")
    result(1, 0.0008, "um").save(tmp_path / "b.h5")
    (ensemble,) = find_ensembles([tmp_path])
    converted, direct = ensemble.realizations[1].frames[0].result, result(1)
    assert converted.box.unit == "nm" and converted.q == pytest.approx(1)
    for name in ("grains", "boundaries"):
        for column, values in getattr(direct, name).items():
            assert np.allclose(getattr(converted, name)[column], values), column


@pytest.mark.parametrize(
    "steps, clock, warning",
    [
        ((0, 50, 90), "step", None),
        ((0, 200, 50), "frame", "from 200 to 50"),
        ((50, 50, 50), "frame", "50 to 50"),
        ((0, None, 9), "frame", "no step"),
    ],
)
def test_frames_keep_the_order_of_their_file(tmp_path, steps, clock, warning):
    frame = result()
    for number, (name, step) in enumerate(zip("cab", steps)):
        frame.settings |= {"source": "md.dump", "frame": number, "step": step}
        frame.settings = {key: value for key, value in frame.settings.items() if value is not None}
        frame.save(tmp_path / f"{name}.h5")
    series = find_series(tmp_path)
    assert [path.stem for path in series.paths] == list("cab") and series.clock == clock
    assert warning in series.warnings[0] if warning else not series.warnings


@pytest.mark.parametrize("steps", [(0, 100, 100, 200), (0, 100, 200, 100, 200)])
def test_frames_that_a_restart_repeats_count_once(tmp_path, steps):
    frames = {step: result(step) for step in set(steps)}
    for number, step in enumerate(steps):
        frames[step].settings |= {"source": "md.dump", "frame": number, "step": step, "time": step}
        frames[step].save(tmp_path / f"{number}.h5")
    series, (ensemble,) = find_series(tmp_path), find_ensembles([tmp_path])
    assert series.times == [0, 100, 200] and "repeats an earlier frame" in series.warnings[0]
    assert [[frame.time for frame in one.frames] for one in ensemble.realizations] == [[0, 100, 200]]


def test_other_frames_of_one_step_are_both_kept(tmp_path):
    for number, step in enumerate((0, 50, 50)):
        (frame := result(number)).settings |= {"source": "md.dump", "frame": number, "step": step}
        frame.save(tmp_path / f"{number}.h5")
    series = find_series(tmp_path)
    assert (len(series.paths), series.clock) == (3, "frame") and "50 to 50" in series.warnings[0]
