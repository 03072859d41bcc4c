"""`hpcgrain boundary-energy`: boxes dealt to groups of ranks, each saved as it is finished."""

import dataclasses
import itertools
import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..analysis.boundary_energies import in_ev_per_nm, lowest, periodic_row, quasicrystal_row, status
from ..core.console import Progress, say
from ..core.errors import InputError
from ..core.lattices import PRESETS
from ..core.plain import to_json
from ..core.provenance import provenance
from ..core.version import __version__
from ..parallel.team import Team, alone
from ..pfc.bicrystal.boxes import Bicrystal, bicrystals, is_periodic
from ..pfc.bicrystal.relax import Reference, Relaxed, grid, relax_bicrystal, relax_reference
from ..storage.files import as_one_set, replacing, write_csv, write_text
from ..storage.hdf5 import FORMAT_VERSION, NewerFormat
from .budget import in_bytes, node_memory
from .stopping import Stopping

_BYTES = 110  # per grid point, at the peak


@dataclass(frozen=True)
class Sweep:
    """The command's settings."""

    lattice: str
    tilts: list[float]
    width: float | None
    height: float | None
    scale: int
    tolerance: float
    max_iterations: int
    starts: int = 1
    young: float | None = None  # in N/m


def run_sweep(team: Team, sweep: Sweep, out: Path, groups: int | None, stopping: Stopping) -> dict[str, Any]:
    """Relax the boxes that `out` does not hold yet, and write the tables and the plot. Collective."""
    plan = [bicrystals(sweep.lattice, tilt, sweep.width, sweep.height, sweep.scale) for tilt in sweep.tilts]
    plan = [
        [dataclasses.replace(case, start=n) for case in boxes for n in range(sweep.starts)] for boxes in plan
    ]
    cases = list(dict.fromkeys(case for boxes in plan for case in boxes))
    done = team.on_root(lambda: _saved(out, sweep, cases))
    left = [case for case in cases if case not in done]
    shares = deal(left, min(groups or team.size, team.size))
    group = team.rank * len(shares) // team.size
    members = team.split(group)
    _check_memory(members, team, shares[group])
    team.on_root(lambda: _check_writable(out / "boxes"))
    say(
        f"{sweep.lattice}: {len(left)} of {len(cases)} boxes to relax, {sum(map(_points, left)) / 1e6:.2g} "
        f"million grid points; ranks: {team.size}, groups: {len(shares)}"
    )
    reference = team.on_root(lambda: relax_reference(alone(), PRESETS[sweep.lattice]))
    deadline = time.monotonic() + team.broadcast(stopping.deadline - time.monotonic())

    def must_stop() -> bool:
        return bool(stopping.signal) or time.monotonic() > deadline

    mine: dict[Bicrystal, Relaxed] = {}
    spent = list(itertools.accumulate(map(_cost, shares[group])))
    # A group's errors reach all its members, so the groups can share them once all have ended.
    with team.together(), Progress(100, "percent") as progress:
        for case, so_far in zip(shares[group], spent):
            if not (box := _relax_and_save(members, case, reference, sweep, out, must_stop)):
                break
            mine[case] = box
            progress.update(round(100 * so_far / spent[-1]))
    for part in team.allgather(mine):
        done |= part

    head = {"lattice": sweep.lattice, "out": out, "finished": len(done) == len(cases)}
    head |= {"boxes_saved": len(done), "boxes_resumed": len(cases) - len(left), "groups": len(shares)}
    if not head["finished"]:
        say(f"stopped with {len(done)} of {len(cases)} boxes saved: run the same command to resume")
        return head
    return team.on_root(lambda: _write(out, sweep, head, plan, done, reference))


def deal(cases: list[Bicrystal], groups: int) -> list[list[Bicrystal]]:
    """Shares of about equal work for up to `groups` groups, each with its quickest box first."""
    shares: list[list[Bicrystal]] = [[] for _ in range(max(1, min(groups, len(cases))))]
    loads = [0.0] * len(shares)
    for case in sorted(cases, key=_cost, reverse=True):
        lightest = loads.index(min(loads))
        shares[lightest].append(case)
        loads[lightest] += _cost(case)
    return [share[::-1] for share in shares]


def _points(case: Bicrystal) -> int:
    return math.prod(grid(case.width, case.height))


def _cost(case: Bicrystal) -> float:
    """Larger boxes also take more iterations."""
    return case.height * case.width**1.5


def _check_memory(members: Team, team: Team, share: list[Bicrystal]) -> None:
    need = team.node.sum(_BYTES * max(map(_points, share), default=0) / members.size)
    have, source = node_memory()
    with team.together():
        if need > have:
            raise InputError(
                f"the boxes need {in_bytes(need)} of memory on a node that has {in_bytes(have)} ({source}): "
                "use fewer --groups, more nodes, or a smaller --width, --height or --scale"
            )


def _check_writable(folder: Path) -> None:
    """Find out before the first box, which may take hours."""
    if blocked := next((path for path in (folder, *folder.parents) if path.is_file()), None):
        raise InputError(f"{blocked} is a file, and the sweep needs a folder there: choose another --out")
    write_text(folder / "README.txt", "One file for each relaxed box. Delete one to have it relaxed again.\n")


def _path(out: Path, case: Bicrystal) -> Path:
    start = f"-{case.start}" if case.start else ""
    return out / "boxes" / f"{case.lattice}-{case.tilt:.6f}-{case.width:.3f}x{case.height:.3f}{start}.json"


def _saved(out: Path, sweep: Sweep, cases: list[Bicrystal]) -> dict[Bicrystal, Relaxed]:
    """The boxes of earlier launches that met this tolerance, or had as many iterations to meet it."""
    found = {}
    for case in cases:
        path = _path(out, case)
        try:
            record = json.loads(path.read_text(encoding="utf-8"))
            if record["format_version"] > FORMAT_VERSION:
                raise NewerFormat(
                    f"{path} is from a later release: upgrade hpcgrain, or choose another --out"
                )
            values = record["relaxed"]
            values["drift"] = math.inf if values["drift"] is None else values["drift"]
            box = Relaxed(*(field.type(values[field.name]) for field in dataclasses.fields(Relaxed)))  # type: ignore[operator]
            if box.drift <= sweep.tolerance or box.iterations >= sweep.max_iterations:
                found[case] = box
        except (FileNotFoundError, NotADirectoryError):
            pass
        except NewerFormat:
            raise
        except (ValueError, KeyError, TypeError, OverflowError):
            say(f"warning: {path} is damaged, so that box is relaxed again")
    return found


def _relax_and_save(
    team: Team, case: Bicrystal, reference: Reference, sweep: Sweep, out: Path, must_stop: Callable[[], bool]
) -> Relaxed | None:
    box = relax_bicrystal(team, case, reference, sweep.tolerance, sweep.max_iterations, must_stop)
    if box:
        record = _header(dataclasses.asdict(case)) | {"relaxed": dataclasses.asdict(box)}
        team.on_root(lambda: write_text(_path(out, case), to_json(record, indent=1) + "\n"))
    return box


def _header(settings: dict[str, Any]) -> dict[str, Any]:
    return {"format_version": 1, "hpcgrain_version": __version__, "settings": settings}


def _write(
    out: Path,
    sweep: Sweep,
    head: dict[str, Any],
    plan: list[list[Bicrystal]],
    done: dict[Bicrystal, Relaxed],
    reference: Reference,
) -> dict[str, Any]:
    """The outcome, with one entry a tilt in each list, and the files that show it."""
    from ..report.boundary_plot import boundary_figure

    rows, boxes = [], []
    for asked, cases in zip(sweep.tilts, plan):
        tried = [done[case] for case in cases]
        relaxed = [lowest(tried[n : n + sweep.starts], reference) for n in range(0, len(tried), sweep.starts)]
        if is_periodic(PRESETS[sweep.lattice]):
            row = periodic_row(cases[0].tilt, relaxed[0], reference, sweep.tolerance)
        else:
            row = quasicrystal_row(asked, relaxed, sweep.tolerance)
        if sweep.young:
            row["energy_ev_per_nm"] = in_ev_per_nm(row["energy"], PRESETS[sweep.lattice], sweep.young)
        rows.append({"requested_tilt": asked} | row)
        for box in tried:
            values = dataclasses.asdict(box)
            boxes.append({"requested_tilt": asked} | values | {"status": status(box, sweep.tolerance)})
    table, stem = _columns(rows), f"energy-{sweep.lattice}"
    files = {"table": out / f"{stem}.csv", "plot": out / f"{stem}.png"}
    outcome = table | {"reference_f_eq": reference.free_energy, "spacing": reference.spacing} | head | files
    record = outcome | _header(dataclasses.asdict(sweep)) | provenance()
    with as_one_set():
        write_csv(files["table"], table)
        write_csv(out / f"{stem}-boxes.csv", _columns(boxes))
        write_text(out / f"{stem}.json", to_json(record, indent=1) + "\n")
        with replacing(files["plot"]) as temporary:
            boundary_figure({sweep.lattice: table}).savefig(temporary, format="png", dpi=150)
    return outcome


def _columns(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in rows[0]}
