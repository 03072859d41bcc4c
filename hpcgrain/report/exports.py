"""The numbers behind the figures, and the tables of grains and boundaries."""

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.pooling import Distribution
from ..analysis.sources import Realization
from ..analysis.statistics import Statistics
from ..core.plain import to_json
from ..storage.files import write_csv, write_text
from .xdmf import write_xdmf

Labelled = tuple[dict[str, Any], Distribution]  # with the columns that say which one it is


def write_distributions(stem: Path, distributions: Iterable[Labelled]) -> None:
    """STEM.json has an object for each distribution, and STEM.csv a row for each bin."""
    objects, rows = [], []
    for labels, one in distributions:
        fitted = one.fit.density(one.edges) if one.fit else np.full(len(one.density), np.nan)
        bins = {"bin_low": one.edges[:-1], "bin_high": one.edges[1:], "density": one.density}
        bins |= {"density_error": one.density_error, "fit_density": fitted}
        fit = one.fit and dataclasses.asdict(one.fit)
        objects.append(
            labels | {"count": one.count, "mean": one.mean, "mean_error": one.error, "fit": fit} | bins
        )
        rows += [labels | dict(zip(bins, values)) for values in zip(*bins.values())]
    write_text(f"{stem}.json", to_json(objects) + "\n")
    write_rows(f"{stem}.csv", rows)


def write_growth(stem: Path, ensembles: Sequence[Statistics]) -> None:
    """Every mean at every frame, with the fitted ⟨d⟩; the JSON adds the fit and each realization's ⟨d⟩."""
    objects, rows = [], []
    for statistics in ensembles:
        growth, lattice, frames = statistics.growth, {"lattice": statistics.ensemble.name}, []
        for moment in statistics.moments:
            fitted = growth.first_time is not None and (moment.time or 0) >= growth.first_time
            row = moment.numbers() | {"fit_size": growth.size(np.array(moment.time)) if fitted else None}
            rows.append(lattice | row)
            frames.append(row | {"sizes": [frame.result.mean_size for frame in moment.frames]})
        objects.append(lattice | {"fit": growth.numbers(), "frames": frames})
    write_text(f"{stem}.json", to_json(objects) + "\n")
    write_rows(f"{stem}.csv", rows)


def write_rows(path: str, rows: Sequence[dict[str, Any]]) -> None:
    """A CSV file with the columns of the fullest row."""
    write_csv(
        path, {name: [row.get(name) for row in rows] for name in max(rows, key=len, default=["lattice"])}
    )


def kinds_of_table(realization: Realization) -> list[str]:
    """The tables that any of its frames has."""
    sought = any(frame.result.dislocations for frame in realization.frames)
    return ["grains", "boundaries", *["dislocations"] * sought]


def write_tables(folder: Path, realization: Realization) -> list[str]:
    """A CSV file for each kind of table, with the rows of all frames, and XDMF. Returns their names."""
    results, names = [frame.result for frame in realization.frames], []
    for kind in kinds_of_table(realization):
        tables = [getattr(result, kind) for result in results]
        counts = [len(next(iter(table.values()), ())) for table in tables]
        # A run may begin to look for dislocations halfway. Earlier frames then have empty cells.
        columns = {
            name: np.concatenate(
                [table.get(name, np.full(n, None)) for table, n in zip(tables, counts) if table]
            )
            for name in max(tables, key=len)
        }
        for name in ("step", "time"):
            if name in results[0].settings:
                columns[name] = np.repeat([result.settings.get(name) for result in results], counts)
        names.append(f"{realization.name}-{kind}.csv")
        write_csv(folder / names[-1], columns)
    paths = [frame.path for frame in realization.frames]
    return names + [path.name for path in write_xdmf(paths, folder / f"{realization.name}.xdmf")]
