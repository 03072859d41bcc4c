"""Strong and weak scaling of the step and of the extraction, on any machine.

python -m benchmarks.speed.scaling --launcher srun --ranks 1,2,4,8 --size 8192 --out scaling
"""

import argparse
from pathlib import Path
from typing import Any

from hpcgrain.storage.files import write_text

from ..launching import Launcher, interleave
from ..record import Record, panels, table

_CONTENDERS = {"step": {"steps": 8}, "extraction": {"steps": 2}}


def measure(launcher: Launcher, ranks: list[int], size: int, rounds: int) -> dict[str, Any]:
    """Strong scaling keeps a `size`² grid. Weak scaling gives each rank as many rows as the most have."""
    contenders = {}
    for name, settings in _CONTENDERS.items():
        for count in ranks:
            contenders[f"{name} strong {count}"] = launcher.worker(count, name, size=size, **settings)
            if count < max(ranks):
                grid = [size, size * count // max(ranks)]
                contenders[f"{name} weak {count}"] = launcher.worker(count, name, size=grid, **settings)
    runs = interleave(contenders, rounds)
    for name in _CONTENDERS:
        runs[f"{name} weak {max(ranks)}"] = runs[f"{name} strong {max(ranks)}"]
    return {"size": size, "ranks": ranks, "runs": runs}


def _seconds(numbers: dict[str, Any], name: str, kind: str) -> list[float]:
    return [numbers["runs"][f"{name} {kind} {count}"]["seconds"] for count in numbers["ranks"]]


def as_table(numbers: dict[str, Any], seconds: bool = True) -> str:
    """Perhaps the seconds, then the speed-up over the fewest ranks, and the weak efficiency."""
    header, columns = ["ranks"], [numbers["ranks"]]
    for name in _CONTENDERS:
        strong, weak = _seconds(numbers, name, "strong"), _seconds(numbers, name, "weak")
        header += [f"{name}, s"] * seconds + [f"{name}: speed-up", "weak efficiency"]
        columns += [[f"{t:.3f}" for t in strong]] * seconds + [[f"{strong[0] / t:.2f}×" for t in strong]]
        columns.append([f"{weak[0] / t:.0%}" for t in weak])
    return table(header, zip(*columns))


def as_figure(numbers: dict[str, Any]) -> Any:
    """The same as curves."""
    figure, (left, right) = panels(2)
    ranks = numbers["ranks"]
    for name in _CONTENDERS:
        strong, weak = _seconds(numbers, name, "strong"), _seconds(numbers, name, "weak")
        left.loglog(ranks, [strong[0] / t for t in strong], "o-", label=name, base=2)
        right.semilogx(ranks, [weak[0] / t for t in weak], "o-", base=2)
    left.plot(ranks, [count / ranks[0] for count in ranks], ":", color="grey", label="ideal")
    left.set(xlabel="ranks", ylabel="speed-up", title=f"Strong scaling, {numbers['size']}²")
    right.set(xlabel="ranks", ylabel="efficiency", title="Weak scaling", ylim=(0, 1.2))
    left.legend(frameon=False)
    return figure


def main() -> None:
    """Write scaling.md, data/scaling.json and images/scaling.png."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--launcher", help="mpiexec, or srun with its flags; -n RANKS is added")
    parser.add_argument("--ranks", type=lambda text: sorted({*map(int, text.split(","))}), default=[1, 2])
    parser.add_argument("--size", type=int, default=8192)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()
    numbers = measure(Launcher(arguments.launcher), arguments.ranks, arguments.size, arguments.rounds)
    record = Record(arguments.out)
    record.save("scaling", numbers)
    record.plot("scaling", as_figure(numbers))
    write_text(arguments.out / "scaling.md", f"{as_table(numbers)}\n\n![Scaling](images/scaling.png)\n")
    print(as_table(numbers))


if __name__ == "__main__":
    main()
