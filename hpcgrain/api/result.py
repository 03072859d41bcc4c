"""What an extraction gives."""

import os
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from ..core.errors import InputError
from ..extraction.segmentation import Segmentation, Table
from .keywords import checks_keywords

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")


class _Member(Generic[T]):
    """An attribute that lives in the result's plain data."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Result | None", owner: type) -> T:
        return self if result is None else getattr(result._data, self._name)  # type: ignore[return-value]

    def __set__(self, result: "Result", value: T) -> None:
        setattr(result._data, self._name, value)


class Result:
    """The grains of one field. Made by `extract`, `load`, `Simulation.extract` or `open_run`.

    In a notebook, a result shows a picture and its largest grains.

    Attributes
    ----------
    labels, subdomains : int32 arrays
        Grain and subdomain numbers from 1, and 0 where there is no crystal.
    phi, chi : arrays
        The orientation and deformation fields. The four maps are indexed ``[y, x]``, cover the whole
        input and may be coarser than it. On several ranks each holds its own `rows` of them.
        In three dimensions they are ``[z, y, x]``, `phi` is only abs(φ), and each rank holds a `block`.
    grains, boundaries : dict of arrays
        One row per grain and per pair of neighbours, whole on every rank. docs/files.md lists the columns.
    dislocations : dict of arrays
        One row per dislocation, whole on every rank: ``x``, ``y``, ``bx``, ``by``, ``grain`` and more.
    strain : dict of arrays
        The maps ``xx``, ``xy``, ``yy``, ``rotation`` and ``orientation``. Both dicts are empty unless the
        extraction had ``dislocations=True``. docs/dislocations.md explains them.
    psi : array or None
        The whole density, in a frame of a run with ``--keep-psi``.
    settings : dict
        What made the result: ``fold``, ``q``, ``method``, ``theta``, ``min_size``, and for the frame of
        a run its ``step``, ``time`` and, under ``run``, the run's settings.
    """

    labels = _Member[np.ndarray]()
    subdomains = _Member[np.ndarray]()
    phi = _Member[np.ndarray]()
    chi = _Member[np.ndarray]()
    grains = _Member[Table]()
    boundaries = _Member[Table]()
    dislocations = _Member[Table]()
    strain = _Member[dict[str, np.ndarray]]()
    psi = _Member[np.ndarray | None]()
    settings = _Member[dict[str, Any]]()

    def __init__(self, data: Segmentation) -> None:
        self._data = data.with_all_dislocations()

    @property
    def fold(self) -> int:
        """The lattice's rotational symmetry; 0 in three dimensions."""
        return self._data.fold

    @property
    def q(self) -> float:
        """The wave number of the first ring, in the inverse unit of length."""
        return self._data.q

    @property
    def time(self) -> float | None:
        """The simulated time of a frame; None if the input had no time."""
        return self.settings.get("time")

    @property
    def step(self) -> int | None:
        """The step of a frame; None if the input had no step."""
        return self.settings.get("step")

    @property
    def extent(self) -> tuple[float, ...]:
        """The width and height that the maps cover, and in three dimensions their depth."""
        return self._data.box.sides

    @property
    def rows(self) -> slice:
        """Which rows of the maps this rank holds, along y."""
        return self.block[-2]

    @property
    def block(self) -> tuple[slice, ...]:
        """Which part of the maps this rank holds, along each of their axes."""
        domain = self._data.domain
        return domain.block if domain else tuple(slice(0, n) for n in self.labels.shape)

    @property
    def mean_size(self) -> float | None:
        """⟨d⟩ = √(S/N) for N grains that cover an area S, or ∛(V/N) for a volume; None if there are none."""
        return self._data.mean_size

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an HDF5 file that `load` reads. On several ranks, all must call this."""
        from ..storage.results import write_result

        write_result(path, self._on_all_ranks())

    @checks_keywords
    def merge(
        self, theta: float | None = None, min_size: float | None = None, merge_twins: bool | None = None
    ) -> "Result":
        """A new result with the same subdomains, merged into grains under other limits.

        It equals a new extraction with those limits, and takes far less time. On several ranks, all must
        call this.

        Parameters
        ----------
        theta : float, optional
            Neighbours that differ by fewer degrees become one grain. By default, as it was.
        min_size : float, optional
            Grains under this many lattice constants across join a neighbour. By default, as it was.
        merge_twins : bool, optional
            In three dimensions, whether a twin counts as part of its parent. By default, as it was.
        """
        from ..extraction.remerging import remerge

        return Result(remerge(self._on_all_ranks(), theta, min_size, merge_twins))

    def label_at(self, x: Any, y: Any, z: Any = None) -> Any:
        """The number of the grain at each point, or 0 in a void or past an open edge.

        `x` and `y` are numbers or arrays in the input's unit, like the grains' own ``x`` and ``y``: in an
        image, y counts down from the top. A result of three dimensions needs `z` too.
        On several ranks, all must call this with the same points.
        """
        from ..extraction.lookup import labels_at

        if (z is None) != (self._data.dimensions == 2):
            remedy = "give z too" if z is None else "drop z"
            raise InputError(f"this result has {self._data.dimensions} dimensions: {remedy}")
        try:
            axes = np.broadcast_arrays(
                *(np.asarray(along, float) for along in (x, y, z)[: self._data.dimensions])
            )
        except (TypeError, ValueError) as error:
            names = "x and y" if z is None else "x, y and z"
            raise InputError(f"{names} must be numbers, or arrays of one shape: {error}") from None
        found = labels_at(self._on_all_ranks(), *(along.ravel() for along in axes)).reshape(axes[0].shape)
        return found if found.ndim else int(found)

    def plot(
        self, what: str = "grains", ax: "Axes | None" = None, z: float | None = None, **style: Any
    ) -> "Axes":
        """Draw a map in the input's unit, the same way up as the input, and return the Matplotlib axes.

        The map lies over the input, where a preview of that can show its lattice. Dislocations are marked
        with ⊥. On several ranks, all must call this.

        Parameters
        ----------
        what : {"grains", "boundaries", "subdomains", "phi", "chi"}
            With dislocations, also "strain_xx", "strain_xy", "strain_yy" or "rotation".
        ax : Matplotlib axes, optional
            Where to draw. By default, in a new figure.
        z : float, optional
            In three dimensions, the height of a slice. Without it, the grains are drawn on the box's faces,
            and other maps halfway up.
        **style
            Matplotlib's keywords: a new figure's ``figsize`` and ``dpi``, a ``title``, and those of
            ``imshow``, such as ``cmap``, ``vmin``, ``vmax``, ``alpha`` and ``interpolation``.
        """
        from ..report.plot import plot

        return plot(self._on_all_ranks(), what, ax, z, style)

    def _on_all_ranks(self) -> Segmentation:
        """The data, for a call that every rank with a share of it must make."""
        if self._data.domain:
            from ..parallel.failing import roll_call

            roll_call(self._data.domain.team)
        return self._data

    def __copy__(self) -> "Result":
        return Result(Segmentation(**vars(self._data)))

    def __repr__(self) -> str:
        return f"<Result: {len(self.grains['id'])} grains, {self._data.lattice_name}>"

    def _repr_html_(self) -> str:
        from ..report.plot import notebook_view

        return notebook_view(self._data)
