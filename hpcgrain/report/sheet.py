"""The look of every figure: equal panels of a journal's column width, saved as PNG and PDF."""

import contextlib
import logging
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..storage.files import replacing

INK, GREY = "#1c1e26", "#d9dbe0"
_STYLE: dict[str, Any] = {
    "figure.dpi": 300,
    "font.size": 7.5,
    "text.parse_math": False,  # a unit or a name may hold a $
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 5,
    "legend.fontsize": 6.3,
    "legend.frameon": False,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "legend.borderaxespad": 0.1,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.2,
    "lines.markeredgewidth": 0,
    **{f"{axis}tick.labelsize": 7 for axis in "xy"},
    **{f"{axis}tick.major.{name}": value for axis in "xy" for name, value in (("width", 0.6), ("size", 2.5))},
}


@contextlib.contextmanager
def house_style(truetype: bool = True) -> Iterator[None]:
    """Draw in this style, whatever the user's matplotlibrc says.

    Many publishers want `truetype` fonts in a PDF, but embedding them takes as long as all the rest.
    """
    fonts: dict[str, Any] = {"pdf.fonttype": 42 if truetype else 3}
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.style.context(["default", _STYLE, fonts]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Sheet:
    """A figure of `count` panels, each `width × height` inches. Its layout is fixed, which is quick."""

    def __init__(self, count: int, width: float = 3.4, height: float = 2.55, columns: int = 2) -> None:
        self.count, self._width, self._height = count, width, height
        self._columns = min(count, columns)
        self._rows = math.ceil(count / self._columns)
        self.figure = Figure((self._columns * width, self._rows * height))

    def axes(self, panel: int, margins: tuple[float, ...] = (0.56, 0.4, 0.14, 0.26)) -> Axes:
        """Axes in a panel, with left, bottom, right and top `margins` in inches."""
        (row, column), (left, bottom, right, top) = divmod(panel, self._columns), margins
        wide, high = self._columns * self._width, self._rows * self._height
        x, y = column * self._width + left, high - (row + 1) * self._height + bottom
        width, height = self._width - left - right, self._height - bottom - top
        return self.figure.add_axes((x / wide, y / high, width / wide, height / high))

    def save(self, stem: Path) -> list[Image.Image]:
        """Write STEM.png and STEM.pdf, and return the panels one by one, for a page to rearrange."""
        canvas = FigureCanvasAgg(self.figure)
        canvas.draw()
        image = Image.frombytes("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())).convert("RGB")
        with replacing(f"{stem}.png") as temporary:
            image.save(temporary, "PNG", dpi=(self.figure.dpi,) * 2, compress_level=3)
        with replacing(f"{stem}.pdf") as temporary:
            self.figure.savefig(temporary, format="pdf", metadata={"CreationDate": None})
        wide, high = image.width // self._columns, image.height // self._rows
        places = (divmod(panel, self._columns) for panel in range(self.count))
        return [image.crop((i * wide, j * high, (i + 1) * wide, (j + 1) * high)) for j, i in places]
