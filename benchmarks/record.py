"""Where a study's numbers go: JSON, plots, and the marked tables of the docs."""

import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from hpcgrain.core.plain import to_json
from hpcgrain.storage.files import write_text

ROOT = Path(__file__).parent.parent


class Record:
    """The checkout's docs, or a copy of their layout in another `folder`."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder or ROOT / "docs"

    def save(self, name: str, numbers: Any) -> None:
        """Write data/NAME.json, with five significant digits."""
        rounded = json.loads(to_json(numbers), parse_float=lambda text: float(f"{float(text):.5g}"))
        text = re.sub(r"\[[^][{}]*]", lambda row: " ".join(row[0].split()), json.dumps(rounded, indent=1))
        write_text(self.folder / "data" / f"{name}.json", text + "\n")

    def load(self, name: str) -> Any:
        """What `save` wrote here, or else in the docs."""
        places = (folder / "data" / f"{name}.json" for folder in (self.folder, ROOT / "docs"))
        return json.loads(next(path for path in places if path.exists()).read_text())

    def fill(self, page: str, name: str, text: str) -> None:
        """Print `text`, and put it between `<!-- NAME -->` and `<!-- end -->` in a page."""
        print(f"\n{text}", flush=True)
        path = self.folder / page
        before = (path if path.exists() else ROOT / "docs" / page).read_text(encoding="utf-8")
        marks = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        after, count = marks.subn(lambda found: f"{found[1]}{text}\n{found[2]}", before)
        if count != 1:
            raise ValueError(f"{page} needs one place marked <!-- {name} -->")
        write_text(path, after)

    def plot(self, name: str, figure: Any) -> None:
        """Write images/NAME.png."""
        (self.folder / "images").mkdir(parents=True, exist_ok=True)
        figure.savefig(self.folder / "images" / f"{name}.png", dpi=100)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A Markdown table."""
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def timed(run: dict[str, Any], digits: int, factor: float = 1) -> str:
    """The median time, with the range of the rounds if there were several."""
    median, least, most = (f"{factor * x:.{digits}f}" for x in (run["seconds"], *run["range"]))
    return median if least == most else f"{median} ({least}–{most})"


def panels(count: int, rows: int = 1) -> tuple[Any, Any]:
    """A figure with `count` axes in each row."""
    from matplotlib.figure import Figure

    figure = Figure((3.3 * count + 0.4, 3.2 * rows), layout="constrained")
    axes = figure.subplots(rows, count, squeeze=False).ravel()
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes
