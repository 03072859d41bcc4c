"""Numbers and settings as the page and the terminal show them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

HEADLINES = {
    "growth_exponent": "Growth exponent β",
    "size_ratio": "Size ratio",
    "aspect_ratio": "Aspect ratio",
    "circularity": "Circularity",
    "neighbors": "Neighbours",
}
_IN_SPACE = {"circularity": ("sphericity", "Sphericity"), "neighbors": ("neighbors", "Faces")}
NO_DATA = "not enough data"
_IN_MICROSCOPY = {
    "two realizations": "two images",
    "the realizations": "the image series",
    "the frame's": "the image's",
    "an open edge": "the edge of the image",
    "clear of open edges": "clear of the image's edges",
    "neighbouring subdomains of neighbouring grains": "the lattices on either side of a boundary",
    "Density ψ, close-up": "Image, close-up",
    "Orientation field φ": "Lattice orientation",
    "Deformation field χ": "Lattice distortion",
    "Subdomains": "Patches, before merging",
}


def for_microscopists(text: str) -> str:
    """A title or a note without the words of simulations."""
    for simulated, seen in _IN_MICROSCOPY.items():
        text = text.replace(simulated, seen)
    return {"ψ": "signal", "χ": "distortion"}.get(text, text)


def headlines(dimensions: int) -> dict[str, str]:
    """The titles of the numbers that come first."""
    return HEADLINES if dimensions == 2 else dict(_IN_SPACE.get(pair[0], pair) for pair in HEADLINES.items())


def measured(value: float | None, error: float | None = None) -> str:
    """`0.632 ± 0.008`: as many digits as the error supports, or three."""
    if value is None:
        return NO_DATA
    if error is None or error <= 1e-9 * abs(value):
        text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.3g}".rstrip(".")
        return text if error is None else f"{text} ± 0"
    digits = -math.floor(math.log10(error / 2))
    return " ± ".join(f"{round(number, digits):,.{max(0, digits)}f}" for number in (value, error))


def value_of(numbers: Mapping[str, Any], key: str) -> str:
    """A number with the error that stands beside it."""
    return measured(numbers.get(key), numbers.get(f"{key}_error"))


def sentence(note: str) -> str:
    """A note with its full stop. One that starts with a path keeps its case."""
    return (note[0].upper() + note[1:] if note.startswith(("the ", "not ")) else note) + "."


def settings_rows(every: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    """Each setting, with all the values that it has in `every` realization."""
    values: dict[str, dict[str, None]] = {}
    for settings in every:
        for name, value in settings.items():
            if value is not None and value != "":
                values.setdefault(name, {})[_text(value)] = None
    return {name: "; ".join(texts) for name, texts in values.items()}


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return (" · " if any(isinstance(item, str) for item in value) else ", ").join(map(_text, value))
    return (
        f"{value:.7g}"
        if isinstance(value, float)
        else str(value).lower()
        if isinstance(value, bool)
        else str(value)
    )


def summary_lines(summary: Mapping[str, Any]) -> list[str]:
    """One lattice's headline numbers and notes, for a terminal."""
    lines, paper = [], summary.get("paper") or {}
    for key, title in ({"mean_size": "Mean size ⟨d⟩"} | headlines(summary.get("dimensions", 2))).items():
        if key in summary:
            beside = f"paper {paper[key]:.2f}" if key in paper else ""
            beside = f"exact {summary['exact'][key]:.2f}" if key in summary.get("exact", ()) else beside
            lines.append(f"  {title:<19}{value_of(summary, key):<18}{beside}".rstrip())
    return lines + [f"  {sentence(note)}" for note in summary.get("notes", [])]
