"""Colours, resampling and the picture of a result."""

import numpy as np
import pytest
from PIL import Image
from skimage.color import deltaE_ciede2000, rgb2lab

from hpcgrain.core.box import Box
from hpcgrain.report.canvas import Canvas, reader, scale_bar
from hpcgrain.report.colors import angle_colors

from helpers import on_ranks


def test_angle_colours_are_cyclic_and_even():
    lab = rgb2lab(angle_colors(np.arange(33) / 32))
    steps = deltaE_ciede2000(lab[:-1], lab[1:])
    assert np.array_equal(lab[0], lab[-1])
    assert np.ptp(lab[:, 0]) < 5 and steps.max() < 1.6 * steps.mean() and steps.min() > 0.6 * steps.mean()


@pytest.mark.parametrize("longest", [30, 60, 400])
@pytest.mark.parametrize("y_down", [False, True])
def test_a_disc_is_drawn_where_it_lies(longest, y_down):
    y, x = np.indices((40, 60))
    labels = 1 + (np.hypot(x - 45, y - 12) < 9)
    canvas = Canvas(Box(120, 80, y_down=y_down), longest)
    for drawn in (canvas.labels(reader(labels), labels.shape), canvas.values(reader(labels), labels.shape)):
        row, column = np.argwhere(drawn > 1.5).mean(axis=0) / drawn.shape
        assert (column, row) == pytest.approx((0.75, 0.3 if y_down else 0.7), abs=1.1 / len(drawn))
        assert np.mean(drawn > 1.5) == pytest.approx(np.mean(labels == 2), rel=0.1)


@pytest.mark.parametrize("width, caption", [(819.2, "200 nm"), (3e-9, "5e-10 nm"), (34, "10 nm")])
def test_scale_bar(width, caption):
    assert scale_bar(width, "nm") == (pytest.approx(float(caption.split()[0]) / width), caption)


def test_picture_has_each_grain_in_its_colour_on_any_number_of_ranks(tmp_path):
    script = """
        import sys
        import numpy as np
        import hpcgrain
        from hpcgrain.report.picture import write_picture
        from crystals import crystal

        y, x = np.indices((250, 200)) * 0.8
        psi = crystal(x, y, 6, np.where(y < 100, 10, 35))
        write_picture(hpcgrain.extract(psi, fold=6, dx=0.8, q=1.0, periodic=False)._data, sys.argv[1])
    """
    for ranks in (1, 3):
        on_ranks(ranks, script, tmp_path / f"{ranks}.png")
    one, three = (np.asarray(Image.open(tmp_path / f"{ranks}.png")) for ranks in (1, 3))
    assert np.array_equal(one, three)
    assert one[[900, 300], 480] == pytest.approx(angle_colors(np.array([10, 35]) / 60).astype(float), abs=4)
