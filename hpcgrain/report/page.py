"""The report: one page that needs nothing else, with its figures and numbers in files beside it."""

import importlib.resources
import json
import math
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from ..analysis.baseline import baseline
from ..analysis.mechanics import TITLES
from ..analysis.paper import PAPER_VORONOI
from ..analysis.pooling import Distribution, means_of
from ..analysis.quantities import quantities
from ..analysis.sources import file_name, find_ensembles, runs_without_frames
from ..analysis.statistics import Statistics, analyse, when
from ..core.errors import InputError
from ..core.plain import plain, to_json
from ..core.provenance import provenance
from ..core.version import __version__
from ..storage.files import as_one_set, check_writable, discard, write_text
from . import exports, wording
from .experiments import load_figure, sweep_figure, sweep_rows
from .figures import distribution_figure, growth_figure, time_figure
from .sheet import Sheet, house_style
from .viewer import data_uri, viewers_of

_MOST_VIEWS = 48  # frames with maps, in the whole page
_MARK = '<meta name="generator" content="hpcgrain'
_SOLID = 0.995  # a smaller share of crystal is shown
_UNLISTED = ("run", "step", "time", "waves", "strain")  # of a result's settings
_FOLDERS = ("figures", "data", "tables")


def write_report(
    sources: Sequence[Path], out: Path, fit_from: float = -math.inf, truetype: bool = False, by: str = ""
) -> dict[str, Any]:
    """Pool run folders and result files into `out`, and return the summary. Runs on one rank."""
    sources, out = [Path(source) for source in sources], Path(out)
    earlier = _earlier_files(out)
    check_writable(out)
    with as_one_set():
        summary = _write(sources, out, fit_from, truetype, by)
        for stale in earlier:
            discard(stale)
    return dict(plain(summary | {"report": out / "index.html"}))


def _write(sources: Sequence[Path], out: Path, fit_from: float, truetype: bool, by: str) -> dict[str, Any]:
    ensembles = [analyse(ensemble, fit_from) for ensemble in find_ensembles(sources, by)]
    empty, micrographs = runs_without_frames(sources), _are_micrographs(ensembles)
    worded = wording.for_microscopists if micrographs else str
    with house_style(truetype):
        most = max(8, _MOST_VIEWS // max(1, len(ensembles)))
        viewers = [
            x
            for one in ensembles
            for x in viewers_of(one, out / "figures" / f"maps-{file_name(one.ensemble.name)}", most, worded)
        ]
        charts = _charts(ensembles, voronoi := _voronoi(ensembles), out)
        summary: dict[str, Any] = _summary(ensembles, voronoi) | {"runs_without_frames": empty}
        summary |= {"micrographs": True} if micrographs else {}
        if by and ensembles:
            summary["sweep"] = {"by": by, "rows": (rows := sweep_rows(by, ensembles, summary["lattices"]))}
            exports.write_rows(f"{out}/data/sweep.csv", rows)
            write_text(out / "data" / "sweep.json", to_json(rows) + "\n")
            charts["sweep"] = _chart("sweep", sweep_figure(by, rows, _dimensions(ensembles)), out)
    realizations = [one for statistics in ensembles for one in statistics.ensemble.realizations]
    tables = [name for one in realizations for name in exports.write_tables(out / "tables", one)]

    page = _template().render(
        version=__version__,
        summary=summary,
        viewers=viewers,
        charts=charts,
        realizations=realizations,
        settings=_settings(ensembles, empty),
        tracking=_tracking([*sources, *(one.path for one in realizations)]),
        **{name: getattr(wording, name) for name in ("measured", "value_of", "sentence")},
        dimensions=_dimensions(ensembles),
        HEADLINES=wording.headlines(_dimensions(ensembles)),
        when=when,
        LOADS=TITLES,
        SOLID=_SOLID,
        micrographs=micrographs,
        worded=worded,
        kinds_of_table=exports.kinds_of_table,
    )
    files = [f"figures/{one['stem']}.{kind}" for one in viewers for kind in ("png", "pdf")]
    files += [file for chart in charts.values() for file in chart["files"]]
    files += [f"tables/{name}" for name in tables]
    write_text(out / "summary.json", to_json(summary | provenance() | {"files": files}, indent=1) + "\n")
    write_text(out / "index.html", page)
    return summary


def _earlier_files(out: Path) -> set[Path]:
    """What an earlier report left in `out`. Refuses to write over a page or summary of someone else's."""
    page, summary = out / "index.html", out / "summary.json"
    if out.exists() and not out.is_dir():
        raise InputError(f"cannot write a report to {out}: it is a file, not a folder")
    if page.exists() and _MARK.encode() not in page.read_bytes()[:500]:
        raise InputError(f"{page} is not a report, and would be lost: choose another folder")
    if not summary.exists():
        return set()
    try:
        known = json.loads(summary.read_bytes())
        listed = {out / name for name in known["files"]} if known["hpcgrain_version"] else set()
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{summary} is not from a report, and would be lost: choose another folder"
        ) from None
    return listed & {path for folder in _FOLDERS for path in (out / folder).glob("*")}


def _dimensions(ensembles: Sequence[Statistics]) -> int:
    """All of a report have the same."""
    return ensembles[0].ensemble.first.result.dimensions if ensembles else 2


def _are_micrographs(ensembles: Sequence[Statistics]) -> bool:
    """Earlier releases did not stamp a micrograph, but gave only its subdomains a `strength`."""
    results = [one.frames[0].result for each in ensembles for one in each.ensemble.realizations]
    return bool(results) and all(one.settings.get("micrograph") or "strength" in one.sums for one in results)


def _voronoi(ensembles: Sequence[Statistics]) -> dict[str, Distribution]:
    """The baseline, if any distribution is there to set against it."""
    if not any(moment.distributions["neighbors"].count for one in ensembles for moment in one.moments):
        return {}
    return baseline(_dimensions(ensembles))


def _summary(ensembles: Sequence[Statistics], voronoi: dict[str, Distribution]) -> dict[str, Any]:
    """Each lattice under `lattices`, and the numbers of a single one at the top as well."""
    lattices = {one.ensemble.name: one.summary() for one in ensembles}
    if _are_micrographs(ensembles):
        for numbers in lattices.values():
            numbers["notes"] = list(map(wording.for_microscopists, numbers["notes"]))
    dimensions = _dimensions(ensembles)
    top: dict[str, Any] = {
        key + ending: None for key in wording.headlines(dimensions) for ending in ("", "_error")
    }
    if len(lattices) == 1:
        top |= {key: value for one in lattices.values() for key, value in one.items() if key != "frames"}
    else:
        top["notes"] = [
            "the numbers of each lattice are under lattices" if lattices else "not enough data: no frames"
        ]
    baseline = means_of(voronoi) | {"paper": PAPER_VORONOI if dimensions == 2 else None} if voronoi else None
    return top | {"lattices": lattices, "voronoi": baseline, "hpcgrain_version": __version__}


def _charts(ensembles: Sequence[Statistics], voronoi: dict[str, Distribution], out: Path) -> dict[str, Any]:
    """Write each figure with its numbers, and return what the page shows of it."""
    if not ensembles:
        return {}
    exports.write_growth(out / "data" / "growth", ensembles)
    charts = {"growth": _chart("growth", growth_figure(ensembles), out)}
    has_liquid = any(
        frame.result.crystal_fraction < _SOLID for one in ensembles for x in one.moments for frame in x.frames
    )
    for name, sheet in {
        "load": load_figure(ensembles),
        "solid": time_figure(ensembles, "crystal_fraction", "solid fraction") if has_liquid else None,
        "dislocations": time_figure(ensembles, "dislocation_density", "dislocations per area"),
    }.items():
        if sheet:
            charts[name] = _chart(name, sheet, out)
            del charts[name]["files"][2:]  # their numbers are with those of the growth, or in the histories
    for name, quantity in quantities(_dimensions(ensembles)).items():
        labelled: list[exports.Labelled] = [
            ({"lattice": one.ensemble.name, "time": moment.time}, moment.distributions[name])
            for one in ensembles
            for moment in one.moments
        ]
        labelled += [({"lattice": "Voronoi", "time": None}, voronoi[name])] if name in voronoi else []
        exports.write_distributions(out / "data" / name, labelled)
        charts[name] = _chart(name, distribution_figure(name, ensembles, voronoi.get(name)), out)
        charts[name]["quantity"] = quantity
    return charts


def _chart(name: str, sheet: Sheet | None, out: Path) -> dict[str, Any]:
    panels = sheet.save(out / "figures" / name) if sheet else []
    files = [f"figures/{name}.png", f"figures/{name}.pdf"] if sheet else []
    return {
        "panels": [data_uri(panel) for panel in panels],
        "files": [*files, f"data/{name}.csv", f"data/{name}.json"],
    }


def _settings(ensembles: Sequence[Statistics], empty: Sequence[Path]) -> dict[str, dict[str, dict[str, str]]]:
    """For each lattice, the rows of settings under each heading."""
    if not ensembles:
        return {path.resolve().name: {"Run": _run_settings(path)} for path in empty}
    tables = {}
    for statistics in ensembles:
        frames = [one.frames[-1] for one in statistics.ensemble.realizations]
        extraction = [
            {name: value for name, value in result.settings.items() if name not in _UNLISTED}
            | {
                "extent": result.box.sides,
                "unit": result.box.unit,
                "periodic": result.box.periodic,
            }
            for result in (frame.result for frame in frames)
        ]
        tables[statistics.ensemble.name] = {
            "Run": wording.settings_rows(frame.run for frame in frames),
            "Extraction": wording.settings_rows(extraction),
        }
    return tables


def _run_settings(folder: Path) -> dict[str, str]:
    try:
        return wording.settings_rows([tomllib.loads((folder / "settings.toml").read_text("utf-8"))])
    except ValueError as error:
        raise InputError(f"{folder / 'settings.toml'} is damaged: {error}") from None


def _tracking(folders: Sequence[Path]) -> list[str]:
    """The sections of the realizations that `track` has been run on."""
    if not (tracked := {folder.resolve(): folder for folder in folders if (folder / "tracks").is_dir()}):
        return []
    from .tracks.folder import tracking_section

    return [section for folder in tracked.values() if (section := tracking_section(folder))]


def _template() -> jinja2.Template:
    files = importlib.resources.files(__package__)
    loader = jinja2.FunctionLoader(lambda name: files.joinpath(name).read_text("utf-8"))
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.undefined = jinja2.StrictUndefined
    return environment.get_template("page.html")
