"""The public functions."""

import dataclasses
import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import refuse_unknown
from .keywords import checks_keywords
from .result import Result

if TYPE_CHECKING:
    from .run import Run


def extract(
    source: np.ndarray | str | os.PathLike[str],
    *,
    fold: int | None = None,
    dx: float | None = None,
    q: float | None = None,
    periodic: bool | None = None,
    theta: float | None = None,
    method: str | None = None,
    comm: Any = None,
    **options: Any,
) -> Result:
    """Find and measure the grains of a density, an image or a set of atoms.

    What is left as None is worked out from the data, and listed in ``result.settings["assumed"]``.
    A doubtful guess raises a UserWarning, which is kept in ``result.settings["warnings"]``.
    Under MPI, every rank makes the same call.

    Angles are counter-clockwise as the input is shown. A picture has row 0 at the top, whether it comes
    as a file or as an array of grey levels: whole numbers, or those over 255 or 65,535, as image readers
    give them. Any other array is a field, with row 0 at the bottom. ``kind="image"`` or ``"field"``
    settles which it is, and ``y_down`` which way is up.

    Parameters
    ----------
    source : array or path
        A whole ``[y, x]`` array, or any file that `hpcgrain extract` reads.
    fold : int, optional
        The lattice's rotational symmetry, an even number: 2 for stripes, 6 for hexagonal and honeycomb.
    dx : float, optional
        The grid spacing, which sets the unit of length.
    q : float, optional
        The lattice's wave number: 2π over the distance between its rows, in that unit.
    periodic : bool, optional
        Whether opposite edges join.
    theta : float, optional
        The merge limit θ*: neighbours that differ by fewer degrees are one grain.
        By default the paper's for this fold.
    method : {"default", "paper"}, optional
        How grains are found. "paper" is the method as published.
    comm : mpi4py communicator, optional
        The ranks that share the work. By default, all.
    **options
        The other flags of docs/inputs.md, with underscores: ``dy``, ``min_size``, ``voids``, ``crop``,
        ``mask``, ``frame``, ``species`` and so on. ``dislocations=True`` adds dislocations and strain.
        ``dimensions=3`` or a ``lattice`` such as ``"fcc"`` takes an array as a volume ``[z, y, x]``.

    Raises
    ------
    InputError
        If the input cannot be read or shows no lattice. The message names the remedy.

    References
    ----------
    P. Hirvonen et al., Phys. Rev. Materials 2, 103603 (2018).

    Examples
    --------
    >>> y, x = np.mgrid[:256, :256] * 0.8
    >>> angles = np.radians(np.where(x < 100, 10, 35) + np.array([0, 60, 120])[:, None, None])
    >>> psi = np.cos(x * np.cos(angles) + y * np.sin(angles)).sum(axis=0)
    >>> result = extract(psi, fold=6, dx=0.8)
    >>> sorted(result.grains["orientation"].round().tolist())
    [10.0, 35.0]
    """
    from ..parallel.failing import roll_call
    from ..parallel.world import team_of
    from ..readers.request import Request
    from ..workflows.extracting import extract_source

    refuse_unknown("extract", options, [*(field.name for field in dataclasses.fields(Request)), "comm"])
    roll_call(team := team_of(comm))
    known = {"fold": fold, "dx": dx, "q": q, "periodic": periodic, "theta": theta, "method": method}
    result = Result(extract_source(team, source, **known, **options))
    for warning in result.settings.get("warnings", ()) if team.is_root else ():
        warnings.warn(warning, stacklevel=2)
    return result


@checks_keywords
def load(path: str | os.PathLike[str]) -> Result:
    """Read a result file whole, on the calling rank alone. It needs no MPI.

    Raises
    ------
    InputError
        If the file is no result, is damaged, or has a newer format than this release reads.
    """
    from ..storage.results import read_result

    return Result(read_result(path))


@checks_keywords
def open_run(folder: str | os.PathLike[str]) -> "Run":
    """Open the folder of `hpcgrain run`, finished or not, on the calling rank alone. It needs no MPI.

    Returns
    -------
    run
        ``run.frames`` is a sequence of results, each read when it is asked for. ``run.history`` has the
        columns of history.csv as arrays, and ``run.settings`` the run's settings. ``run.statistics()``
        gives the numbers of its report.

    Raises
    ------
    InputError
        If it is no run folder.
    """
    from .run import Run

    return Run(folder)
