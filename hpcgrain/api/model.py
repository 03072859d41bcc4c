"""A model of the user's own, and what can be known of any model before a run."""

from collections.abc import Callable, Sequence
from typing import Any

from ..models.custom import Custom
from ..settings.changes import with_model
from ..workflows.crystal import describe
from ..workflows.model_file import unwrapped
from .keywords import checks_keywords


class Model:
    """The free energy F = ∫ ψ L ψ / 2 + V(ψ), for a `Simulation` or for ``hpcgrain run --model``.

    An argument of its functions that has a default, as `r` has below, is a *number* of the model. It can be
    given like a setting, and `Simulation.change` alters it.

    Parameters
    ----------
    linear : function of k
        L, for an array of wave numbers. For n fields it returns n rows of n, which must be symmetric.
    potential : function of each field
        V, in plain arithmetic with NumPy's ``log``, ``exp`` and ``sqrt``.
    conserved : bool, or one for each field
        ∂ψ/∂t is M ∇² δF/δψ if so, and otherwise −M δF/δψ.
    mobility : number or function of k, or one number for each field
        M. By default 1.
    lattice : str, optional
        What starts and frames should use. By default hexagonal, and in 3D bcc.
    mean_density : number, or one for each field, optional
        The default of that setting.

    Raises
    ------
    InputError
        If F is not bounded below, or a function gives NaN or the wrong shape, or cannot be compiled.

    Examples
    --------
    >>> import hpcgrain
    >>> model = Model(linear=lambda k, r=-0.25: r + (1 - k**2) ** 2, potential=lambda psi: psi**4 / 4)
    >>> hpcgrain.crystal(model=model, mean_density=-0.25)["lowest"]
    'hexagonal'
    """

    @checks_keywords
    def __init__(
        self,
        linear: Callable[..., Any],
        potential: Callable[..., Any],
        *,
        conserved: bool | Sequence[bool] = True,
        mobility: Any = None,
        lattice: str | None = None,
        mean_density: float | Sequence[float] | None = None,
    ) -> None:
        self._custom = Custom(linear, potential, conserved, mobility)
        settings = {"lattice": lattice, "mean_density": mean_density}
        self._custom.settings = {name: value for name, value in settings.items() if value is not None}

    def __repr__(self) -> str:
        numbers = "".join(f", {name} = {value:g}" for name, value in self._custom.named.items())
        return f"<Model: {self._custom.identity}{numbers}>"


def crystal(lattice: str | None = None, *, model: Model | None = None, **settings: Any) -> dict[str, Any]:
    """A model's perfect crystal, and its rivals, as ``hpcgrain crystal --json`` gives them.

    Parameters
    ----------
    lattice, model, **settings
        As for `Simulation`.

    Returns
    -------
    dict
        ``lattice_constant``, ``free_energy``, ``lowest``, ``solid_density`` and more: see docs/models.md.

    Examples
    --------
    >>> round(crystal("graphene")["lattice_constant"], 3)
    7.262
    """
    return describe(with_model({"lattice": lattice, **settings}, unwrapped(model)))
