"""Which subdomains a reference puts together: each takes the label, or colour, that covers most of it."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import InputError
from ...extraction.grouping import subdomain_pairs
from ...extraction.regions import join
from ...extraction.segmentation import Segmentation
from .references import Reference

_LEAST_FIT = 0.75  # below this, the reference is likely of another sample
_COLOR_RADIUS = 20  # levels of a channel; the exported colours that look different are 44 or more apart
_PICTURE_SAMPLES = 300_000


@dataclass(frozen=True)
class Votes:
    """A reference, subdomain by subdomain. Entry s - 1 is subdomain s."""

    groups: np.ndarray  # equal for neighbours that belong together
    known: np.ndarray  # False where the reference has no label
    fit: float  # the share of the labelled area that has its subdomain's label
    remarks: tuple[str, ...] = ()  # on how it was read, each to follow its name

    @property
    def misfit(self) -> str | None:
        """What to say of a reference that seems to show something else."""
        if self.fit >= _LEAST_FIT:
            return None
        return (
            f"does not follow the subdomains: only {self.fit:.0%} of the area has its subdomain's main colour"
        )


def vote(result: Segmentation, reference: Reference) -> Votes:
    """Lay a reference of any resolution over the result's subdomains."""
    _check_shape(result, reference)
    rows, columns = _samples(result, reference.is_color)
    owner = result.subdomains[rows, columns].astype(np.int64) - 1
    (ny, nx), (height, width) = result.subdomains.shape, reference.values.shape
    wraps_x, wraps_y = result.box.periodic
    rows = _nearest(ny, height, reference.is_picture, wraps_y)[rows]
    columns = _nearest(nx, width, reference.is_picture, wraps_x)[columns]
    values = reference.values[::-1] if reference.is_picture and not result.box.y_down else reference.values
    count = _count_colors if reference.is_color else _count_labels
    votes = count(result, owner, values[rows, columns])
    if votes.fit < 0.9:  # programs differ on whether row 0 is the top
        turned = count(result, owner, values[::-1][rows, columns])
        if 1 - turned.fit < (1 - votes.fit) / 3:
            return replace(turned, remarks=(*turned.remarks, "fits only upside down, so it was turned over"))
    return votes


def _check_shape(result: Segmentation, reference: Reference) -> None:
    height, width = reference.values.shape
    ny, nx = result.subdomains.shape
    slack = 0.02 + 1 / min(height, width)
    if all(
        abs(np.log(width * y / (height * x))) > slack
        for x, y in ((result.box.width, result.box.height), (nx, ny))
    ):
        raise InputError(
            f"{reference.name} is {width} × {height}, not in the proportions of the result's {nx} × {ny} "
            "maps: it may be scaled, but not cropped, framed or turned"
        )


def _samples(result: Segmentation, is_color: bool) -> tuple[np.ndarray, ...]:
    """The points that vote. Colours run at the borders, so only inner points do, where there are some."""
    subdomains = result.subdomains
    chosen = subdomains > 0
    if is_color:
        inner = np.ones_like(chosen)
        for cells, keep in ((subdomains, inner), (subdomains.T, inner.T)):
            same = cells[1:] == cells[:-1]
            keep[1:] &= same
            keep[:-1] &= same
        stride = max(1, round(np.sqrt(subdomains.size / _PICTURE_SAMPLES)))
        grid = np.zeros_like(inner)
        grid[::stride, ::stride] = inner[::stride, ::stride]
        for points in (inner, chosen):  # small subdomains get more points
            few = np.bincount(subdomains[grid], minlength=len(result.sums["grain"]) + 1) < 8
            if few[1:].any():
                grid |= few[subdomains] & points
        chosen &= grid
    return np.divmod(np.flatnonzero(chosen), subdomains.shape[1])


def _nearest(n: int, length: int, is_picture: bool, wraps: bool) -> np.ndarray:
    """For each of n samples, the index on an axis of `length`. A picture shows a sample as a block."""
    index = ((np.arange(n) + 0.5) * length / n if is_picture else np.arange(n) * length / n + 0.5).astype(int)
    return index % length if wraps else np.minimum(index, length - 1)


def _tally(owner: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each (owner, value) once, with its count, and the row of each owner's commonest. Values are < 2³²."""
    keys, counts = np.unique(owner << 32 | values, return_counts=True)
    owner, values = keys >> 32, keys & 0xFFFFFFFF
    order = np.lexsort((-counts, owner))
    return owner, values, counts, order[np.diff(owner[order], prepend=-1) > 0]


def _count_labels(result: Segmentation, owner: np.ndarray, values: np.ndarray) -> Votes:
    names, numbers = np.unique(values, return_inverse=True)
    owner, numbers, counts, best = _tally(owner, np.where(values < 0, len(names), numbers))
    groups = np.full(len(result.sums["grain"]), len(names))
    groups[owner[best]] = numbers[best]
    known = groups < len(names)
    counted = counts * (known[owner] & (numbers < len(names)))
    fit = counted[best].sum() / counted.sum() if counted.any() else 1.0
    return Votes(np.where(known, groups, len(names) + np.arange(len(groups))), known, float(fit))


def _count_colors(result: Segmentation, owner: np.ndarray, values: np.ndarray) -> Votes:
    n = len(result.sums["grain"])
    owner, values, counts, best = _tally(owner, values)
    groups = -1 - np.arange(n)
    groups[owner[best]] = values[best]
    known = groups >= 0
    if len(owner) <= 4 * n:  # flat colours: the slightest difference is meant
        return Votes(groups, known, float(counts[best].sum() / counts.sum()) if n else 1.0)

    # JPEG, dithering or resampling has spread each colour: take the centre and width of its cloud.
    def channels(packed: np.ndarray) -> np.ndarray:
        return packed >> np.array([[0], [8], [16]]) & 255

    colors = channels(values)
    weight = counts * (np.abs(colors - channels(groups)[:, owner]).max(0) <= _COLOR_RADIUS)
    total = np.maximum(np.bincount(owner, weight, n), 1)
    centre = np.array([np.bincount(owner, weight * channel, n) for channel in colors]) / total
    distance = np.abs(colors - centre[:, owner]).max(0)
    reach = np.minimum(3 + 3 * np.bincount(owner, weight * distance, n) / total, _COLOR_RADIUS)
    pairs = subdomain_pairs(result)
    a, b = pairs["a"] - 1, pairs["b"] - 1
    alike = np.abs(centre[:, a] - centre[:, b]).max(0) <= np.maximum(reach[a], reach[b])
    alike &= known[a] & known[b]
    fit = counts[distance <= _COLOR_RADIUS].sum() / counts.sum()
    groups, _ = join(n, a[alike], b[alike], np.zeros((alike.sum(), 0), int))
    remark = "has blurred colours, which can mislead in subdomains of a few pixels: an unscaled PNG is exact"
    return Votes(groups, known, float(fit), (remark,))
