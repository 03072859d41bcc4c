"""The folder of tracks, and the section of the report that shows it."""

import base64
import json
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ...analysis.tracking.follow import EVENTS, Tracks
from ...analysis.tracking.frames import Series, results_in
from ...analysis.tracking.laws import area_rate_by_sides, rotation_rate_by_size, von_neumann_mullins
from ...analysis.tracking.motion import coupling_factor, reduced_mobility
from ...core.errors import InputError
from ...core.plain import plain, to_json
from ...core.provenance import provenance
from ...core.version import __version__
from ...storage.files import as_one_set, discard, write_csv, write_text
from ..sheet import house_style
from ..viewer import data_uri
from ..wording import measured
from . import figures
from .animation import write_animation

_FIGURES = {
    "area_rate": (
        figures.area_rate_figure,
        "Growth against the number of sides",
        "Curvature flow gives the von Neumann–Mullins line. An island in one grain has no sides.",
    ),
    "area": (
        figures.area_figure,
        "Area against time",
        "Each line is a grain. It is dotted at merges, splits, edges and voids.",
    ),
    "rotation": (
        figures.rotation_figure,
        "Rotation against size",
        "Each grain starts at no rotation, and ends in a dot.",
    ),
    "rotation_rate": (
        figures.rotation_rate_figure,
        "Rate of rotation against size",
        "Merges, splits and grains at an edge or a void are left out.",
    ),
}
_IN_SPACE = {
    "volume_rate": (
        figures.area_rate_figure,
        "Growth against the number of faces",
        "Grains with many faces grow.",
    ),
    "volume": (figures.area_figure, "Volume against time", _FIGURES["area"][2]),
} | {name: _FIGURES[name] for name in ("rotation", "rotation_rate")}
_FIGURES_OF = {"area": _FIGURES, "volume": _IN_SPACE}
_TABLES = ("grains", "events", "rates", "boundaries", "frames")
MOTION = {"reduced_mobility": "Reduced mobility of islands", "coupling_factor": "Coupling factor"}


def write_tracks(series: Series, tracks: Tracks, folder: Path) -> dict[str, Any]:
    """Write the tables, figures and animation into `folder`/tracks, and return their summary."""
    out = folder / "tracks"
    ours = {"summary", "animation", *_TABLES, *_FIGURES_OF[tracks.measure]}
    if _read_summary(out) is None and (lost := [path for path in out.glob("*") if path.stem in ours]):
        raise InputError(f"{lost[0]} was not written by `track`, and would be lost: move it away")
    summary = _summary(series, tracks)
    tables = {name: getattr(tracks, name) for name in _TABLES}
    tables["frames"] = tracks.frames | {"file": [path.name for path in series.paths]}
    tables["events"] = tracks.events | {"other": [other or None for other in tracks.events["other"]]}
    tables[f"{tracks.measure}_rate"] = area_rate_by_sides(tracks.rates)
    tables["rotation_rate"] = rotation_rate_by_size(tracks.rates)
    with as_one_set():
        write_text(out / "summary.json", to_json(summary | provenance(), indent=1) + "\n")
        for name, table in tables.items():
            write_csv(out / f"{name}.csv", table)
        write_animation(series, tracks, out / "animation.gif")
        _draw(series, tracks, out)
    return summary


def _draw(series: Series, tracks: Tracks, out: Path) -> None:
    with house_style():
        for name, (figure, _, _) in _FIGURES_OF[tracks.measure].items():
            if sheet := figure(series, tracks):
                sheet.save(out / name)
            else:
                for kind in ("png", "pdf"):
                    discard(out / f"{name}.{kind}")


def _summary(series: Series, tracks: Tracks) -> dict[str, Any]:
    slope, error = von_neumann_mullins(tracks.rates)
    gaps = [series.times[later - 1 : later + 1] for later in np.flatnonzero(tracks.frames["too_far"])]
    summary = {"frames": len(series.paths), "tracks": tracks.grains["id"].max(initial=0)}
    summary |= {event: (tracks.events["event"] == event).sum() for event in EVENTS}
    summary |= {"mullins_slope": slope, "mullins_slope_error": error, "too_far": gaps}
    summary["reduced_mobility"] = reduced_mobility(tracks.boundaries)
    summary["coupling_factor"] = coupling_factor(tracks.boundaries)
    summary |= {
        "warnings": [*series.warnings, *([_too_far(series, gaps)] if gaps else [])],
        "clock": series.clock,
        "measure": tracks.measure,
        "repeated_frames": series.repeated,
    }
    return dict(plain(summary | {"max_rotation": tracks.max_rotation, "hpcgrain_version": __version__}))


def _too_far(series: Series, gaps: list[list[float]]) -> str:
    spans = ", ".join(f"{start:.8g} to {stop:.8g}" for start, stop in gaps[:4]) + ", …" * (len(gaps) > 4)
    remedy = (
        "Run with a smaller --frame-every" if series.is_run else "Use closer frames, and remove any drift"
    )
    return (
        f"Frames lie too far apart to match in {len(gaps)} of {len(series.paths) - 1} intervals "
        f"({series.clock} {spans}): under half of the grains or of the area was found again. "
        f"Ids and events are unsure there, and the rates are left out. {remedy}."
    )


def _read_summary(out: Path) -> dict[str, Any] | None:
    try:
        summary = json.loads((out / "summary.json").read_bytes())
        return dict(summary) if summary["hpcgrain_version"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def tracking_section(folder: Path) -> str | None:
    """HTML that needs no other file, if `track` has been run on this folder."""
    out = folder / "tracks"
    if (summary := _read_summary(out)) is None or not (out / "animation.gif").is_file():
        return None
    notes = list(summary["warnings"])
    if (frames := len(results_in(folder))) != summary["frames"] + summary.get("repeated_frames", 0):
        notes.append(f"The folder holds {frames} frames by now: run `hpcgrain track` again.")
    counts = {"Grains followed": "tracks", "Vanished": "vanishes", "Appeared": "appears"}
    counts |= {"Merged": "merges", "Split off": "splits"}
    numbers = {title: f"{summary[key]:,}" for title, key in counts.items()}
    slope, space, error = measured(summary["mullins_slope"], summary["mullins_slope_error"]).partition(" ±")
    style = "none" if summary["mullins_slope"] is None else ""
    if (measure := summary.get("measure", "area")) == "area":
        numbers["k in dA/dt = k (n − 6)"] = (
            f'<span class="{style}">{slope}</span><small>{space}{error}</small>'
        )
    numbers |= {
        title: measured(summary[key]) for key, title in MOTION.items() if summary.get(key) is not None
    }
    animation = "data:image/gif;base64," + base64.b64encode((out / "animation.gif").read_bytes()).decode()
    meaning = "Each grain keeps its colour." + " The box is cut halfway up." * (measure == "volume")
    cards = [_card("The grains in time", meaning, animation, "grid-column: 1 / -1")]
    for name, (_, title, meaning) in _FIGURES_OF[measure].items():
        cards.append(_card(title, meaning, _embedded(out / f"{name}.png")))
    return "\n".join(
        [
            '<section><div class="heading"><h2>Tracking</h2>',
            f"<p>{summary['frames']:,} frames. The tables and PDFs are in "
            f"{escape(folder.resolve().name)}/tracks</p></div>",
            '<dl class="numbers">',
            *(f'<div><dt>{title}</dt><dd class="value">{text}</dd></div>' for title, text in numbers.items()),
            "</dl>",
            *(f'<ul class="notes"><li>{escape(note)}</li></ul>' for note in notes),
            '<div class="cards" style="margin-top: 14px">',
            *cards,
            "</div></section>",
        ]
    )


def _embedded(path: Path) -> str | None:
    if not path.is_file():
        return None
    with Image.open(path) as image:
        return data_uri(image)


def _card(title: str, meaning: str, source: str | None, style: str = "") -> str:
    body = f'<img src="{source}" alt="{title}">' if source else '<p class="empty">not enough data</p>'
    return (
        f'<article class="card" style="{style}"><h3>{title}</h3><p class="meaning">{meaning}</p>'
        f'<div class="panels">{body}</div></article>'
    )
