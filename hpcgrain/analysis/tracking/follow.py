"""Following grains through frames: lasting ids, and the events that begin and end them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...core.lattices import LATTICE_CONSTANT, MIN_SIZE
from ...extraction.options import Options
from ...extraction.regions import SIDE
from ...extraction.segmentation import QUATERNION, Segmentation, Table
from .match import Frame, hosts, match, overlaps
from .motion import boundary_moves

EVENTS = ("vanishes", "appears", "merges", "splits")
_MEMORY = 2  # frames for which a grain may stay merged and still get its id back
_LEAST_FOLLOWED = 0.5  # of the area and of the grains; frames that share less are too far apart
_SPATIAL_ROTATION = 10.0  # degrees. In space, where the fold is 0, it tells 99 in 100 cubic grains apart
_FEW_GRAINS = 8  # under this many, losing half of them says nothing about the frames


@dataclass(frozen=True)
class Tracks:
    """The tables that docs/tracking.md describes."""

    frames: Table
    grains: Table  # a row per grain and frame
    events: Table
    rates: Table  # a row per grain and pair of successive frames
    boundaries: Table  # likewise, per boundary
    max_rotation: float

    @property
    def measure(self) -> str:
        """The name of a grain's extent in the tables: its area, or its volume."""
        return "area" if "area" in self.grains else "volume"


@dataclass
class _Seen:
    """A frame, and what has been worked out for each row of its table of grains."""

    frame: Frame
    ids: np.ndarray  # 0 until known
    rotation: np.ndarray
    first: np.ndarray  # its orientation when it was first seen
    growth: np.ndarray  # dA/dt, or dV/dt, since the frame before
    merged: np.ndarray  # into another grain, in the next frame

    @property
    def grains(self) -> Table:
        return self.frame.result.grains

    @property
    def extents(self) -> np.ndarray:
        return self.frame.result.extents

    @property
    def measure(self) -> str:
        return "area" if self.frame.result.dimensions == 2 else "volume"

    @property
    def axes(self) -> str:
        return "xyz"[: self.frame.result.dimensions]


def default_max_rotation(fold: int) -> float:
    """A quarter of the largest misorientation, so that three in four unrelated grains are told apart."""
    return 45 / fold if fold else _SPATIAL_ROTATION


def follow(frames: Iterable[Frame], max_rotation: float | None = None) -> Tracks:
    """Track one or more frames. They are taken one at a time, and only the last few are held."""
    parts: dict[str, list[Table]] = {
        name: [] for name in ("frames", "grains", "events", "rates", "boundaries")
    }
    recent: list[_Seen] = []
    used = 0
    for number, frame in enumerate(frames):
        limit = max_rotation or default_max_rotation(frame.result.fold)
        n = len(frame.result.grains["id"])
        now = _Seen(
            frame,
            np.zeros(n, int),
            np.zeros(n),
            frame.result.orientations.copy(),
            np.zeros(n),
            np.zeros(n, bool),
        )
        before = recent[-1] if recent else now
        links = overlaps(before.frame, frame)
        matched = _inherit(before, now, links, before.ids > 0, limit)
        for earlier in recent[-2::-1]:  # a low-angle boundary may be missed in a frame or two
            waiting = earlier.merged & ~np.isin(earlier.ids, [*before.ids, *now.ids])
            if waiting.any() and not now.ids.all():
                _inherit(earlier, now, overlaps(earlier.frame, frame), waiting, limit)
        fresh = now.ids == 0
        now.ids[fresh] = used + 1 + np.arange(fresh.sum())
        used += int(fresh.sum())

        events, followed = _events(before, now, links, matched, limit)
        summary = {"grains": n, **followed}
        if not recent:
            events, summary = _rows(events, slice(0)), summary | dict.fromkeys(followed, np.nan)
        too_far = summary["area_followed"] < _LEAST_FOLLOWED or (
            len(before.ids) >= _FEW_GRAINS and summary["grains_followed"] < _LEAST_FOLLOWED
        )
        jumped = np.concatenate([events["other"], _traders(before, now, links)])
        tables = {
            "frames": {name: np.array([value]) for name, value in (summary | {"too_far": too_far}).items()},
            "grains": _grains(now),
            "events": events,
            "rates": _rates(before, now, _rows(links, matched), jumped, too_far),
            "boundaries": boundary_moves((before.frame, frame), (before.ids, now.ids), links),
        }
        for name, table in tables.items():
            count = len(next(iter(table.values())))
            parts[name].append({"frame": np.full(count, number), "time": np.full(count, frame.time)} | table)
        recent = [*recent[-_MEMORY:], now]
    whole = {
        name: {column: np.concatenate([table[column] for table in tables]) for column in tables[0]}
        for name, tables in parts.items()
    }
    return Tracks(**whole, max_rotation=limit)


def _rows(table: Table, rows: np.ndarray | slice) -> Table:
    return {name: column[rows] for name, column in table.items()}


def _inherit(before: _Seen, now: _Seen, links: Table, free: np.ndarray, limit: float) -> np.ndarray:
    """Hand the ids of the `free` earlier grains on to those that match them; return those rows of `links`."""
    matched = match(links, limit, free, now.ids == 0)
    old, new = links["old"][matched], links["new"][matched]
    now.ids[new] = before.ids[old]
    now.rotation[new] = before.rotation[old] + links["turn"][matched]
    now.first[new] = before.first[old]
    if (result := now.frame.result).dimensions == 3:  # turns about different axes do not add up
        now.rotation[new] = result.symmetry.misorientation(now.first[new], result.orientations[new])
    area_change = now.extents[new] - before.extents[old]
    now.growth[new] = area_change / (now.frame.time - before.frame.time)
    return matched


def _events(
    before: _Seen, now: _Seen, links: Table, matched: np.ndarray, limit: float
) -> tuple[Table, dict[str, float]]:
    """What became of the grains that were not matched, and how much of the earlier frame was followed.

    A grain merges with, or splits from, a like-oriented one that covers most of it. A grain that was about
    to dwindle away has only done so if the two lattices had all but met: else its boundary has swept over it.
    """
    result = now.frame.result
    small = (
        2 * max(result.settings["min_size"], MIN_SIZE) * LATTICE_CONSTANT / result.q
    ) ** result.dimensions
    shrinking = before.growth * (now.frame.time - before.frame.time) < -0.5 * before.extents
    parts, followed = [], [matched]
    for side, far_side, own, other, names, dwindling in (
        ("old", "new", before, now, ("merges", "vanishes"), shrinking),
        ("new", "old", now, before, ("splits", "appears"), False),
    ):
        lone = np.setdiff1d(np.arange(len(own.ids)), links[side][matched])
        host = hosts(links, side, len(own.ids), limit)[lone]
        joined = host >= 0
        slight = ((own.extents < small) | dwindling)[lone[joined]]
        joined[joined] = ~slight | (np.abs(links["turn"][host[joined]]) <= 1.5 * _merge_limit(result))
        partner = np.zeros(len(lone), int)
        partner[joined] = other.ids[links[far_side][host[joined]]]
        if side == "old":
            before.merged[lone[joined]] = True
        followed.append(host[joined])
        place = {name: own.grains[name][lone] for name in (own.measure, *own.axes)}
        parts.append({"event": np.where(joined, *names), "id": own.ids[lone], "other": partner} | place)
    events = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return events, {
        "area_followed": links["of_all"][np.unique(np.concatenate(followed))].sum()
        if len(before.ids) and len(now.ids)
        else np.nan,
        "grains_followed": len(matched) / len(before.ids) if len(before.ids) else np.nan,
    }


def _merge_limit(result: Segmentation) -> float:
    lattice = result.spatial.lattice if result.dimensions == 3 else None
    return float(max(result.settings["theta"], Options(result.fold, lattice=lattice).merge_limit))


def _traders(before: _Seen, now: _Seen, links: Table) -> np.ndarray:
    """Ids between which a whole piece has changed sides, as it can if it is within θ* of both."""
    old, new = before.ids[links["old"]], now.ids[links["new"]]
    traded = (old != new) & np.isin(old, now.ids) & (np.maximum(links["of_old"], links["of_new"]) > 0.25)
    traded &= np.abs(links["turn"]) <= 2 * _merge_limit(now.frame.result)
    return np.concatenate([old[traded], new[traded]])


def _grains(now: _Seen) -> Table:
    grains, boundaries = now.grains, now.frame.result.boundaries
    neighbors: list[list[int]] = [[] for _ in now.ids]
    for a, b in zip(boundaries["a"] - 1, boundaries["b"] - 1):
        neighbors[a].append(now.ids[b])
        neighbors[b].append(now.ids[a])
    table = {"id": now.ids, "label": grains["id"]}
    turned = ("orientation",) if "orientation" in grains else QUATERNION
    table |= {name: grains[name] for name in (now.measure, "size", *now.axes, *turned)}
    table |= {"rotation": now.rotation, "neighbors": grains["neighbors"]}
    table["neighbor_ids"] = np.array([" ".join(map(str, sorted(ids))) for ids in neighbors], object)
    return _rows(table | {name: grains[name] for name in ("on_edge", "wraps")}, np.argsort(now.ids))


def _rates(before: _Seen, now: _Seen, pairs: Table, jumped: np.ndarray, too_far: bool) -> Table:
    """How each matched grain changed. It is `regular` if that was by the motion of grain boundaries alone."""
    old, new = pairs["old"], pairs["new"]
    interval, ids = now.frame.time - before.frame.time, now.ids[new]
    results = before.frame.result, now.frame.result
    table = {
        "interval": np.full(len(ids), interval),
        "id": ids,
        "size": (before.grains["size"][old] + now.grains["size"][new]) / 2,
        "sides": (_sides(results[0])[old] + _sides(results[1])[new]) / 2,
        f"{now.measure}_rate": now.growth[new],
        "rotation_rate": pairs["turn"] / interval,
        "regular": _enclosed(results[0])[old] & _enclosed(results[1])[new] & ~np.isin(ids, jumped),
    }
    table["regular"] &= not too_far
    return _rows(table, np.argsort(ids))


def _sides(result: Segmentation) -> np.ndarray:
    """What von Neumann's law counts is corners, and an island in one other grain has none."""
    return np.where(result.grains["neighbors"] == 1, 0, result.grains["neighbors"])


def _enclosed(result: Segmentation) -> np.ndarray:
    """Whether a grain has other grains on every side: no void, no open edge, and not itself."""
    contacts = result.contacts
    exposed = contacts["a"][(contacts["b"] <= 0) & (contacts["touch"] == SIDE)]
    return ~result.grains["wraps"] & ~np.isin(result.grains["id"], result.sums["grain"][exposed - 1])
