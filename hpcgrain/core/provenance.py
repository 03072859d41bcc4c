"""What made a file, beyond its settings."""

import sys
from typing import Any

from .console import console

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "h5py", "mpi4py", "mpi4py_fft", "matplotlib", "PIL")


def provenance() -> dict[str, Any]:
    """The command line, and the versions of the libraries that this process has loaded."""
    versions = {"python": sys.version.split()[0]}
    versions |= {
        name: getattr(sys.modules[name], "__version__", "") for name in _LIBRARIES if name in sys.modules
    }
    if h5py := sys.modules.get("h5py"):
        versions["HDF5"] = h5py.version.hdf5_version
    if mpi := sys.modules.get("mpi4py.MPI"):
        vendor, numbers = mpi.get_vendor()
        versions["MPI"] = f"{vendor} {'.'.join(map(str, numbers))}"
    command = ["hpcgrain", *console.command_line] if console.command_line else sys.argv
    return {"command_line": command, "libraries": versions}
