"""Several hosts on one machine, for Open MPI. It needs root and iproute2.

Each host is a network namespace with its own name and /dev/shm. A bridge in one more namespace joins them,
so nothing reaches the machine's own network.
"""

import contextlib
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

# In place of ssh. The folder's name is also the prefix of the namespaces.
_SHELL = """#!/bin/sh
folder=$(dirname "$0") host=$1
shift
exec ip netns exec "$(basename "$folder")-$host" unshare --uts --ipc --mount sh -ec '
    hostname "$0"
    mount --bind "$1/names" /etc/hosts
    mount -t tmpfs tmpfs /dev/shm
    eval "$2"' "$host" "$folder" "$*"
"""


def _ip(line):
    subprocess.run(["ip", *line.split()], check=True)


@contextlib.contextmanager
def hosts(names, rate=None):
    """Yield `command(places, words)`, which runs `words` on so many ranks of each host.

    `rate`, such as "8gbit", limits what each host can send.
    """
    with tempfile.TemporaryDirectory(prefix="hpcgrain") as folder, contextlib.ExitStack() as stack:
        shell, prefix = Path(folder, "shell"), Path(folder).name
        for name in ("switch", *names):
            _ip(f"netns add {prefix}-{name}")
            stack.callback(_ip, f"netns delete {prefix}-{name}")
        _ip(f"-n {prefix}-switch link add name hub up type bridge")
        addresses = {name: f"10.91.0.{number}" for number, name in enumerate(names, 1)}
        for name, address in addresses.items():
            own = f"-n {prefix}-{name}"
            _ip(f"{own} link add wire type veth peer name to-{name} netns {prefix}-switch")
            _ip(f"-n {prefix}-switch link set to-{name} master hub up")
            for line in (f"address add {address}/24 dev wire", "link set wire up", "link set lo up"):
                _ip(f"{own} {line}")
            if rate:
                _ip(
                    f"netns exec {prefix}-{name} tc qdisc add dev wire root tbf rate {rate} burst 1m limit 8m"
                )
        listed = (addresses | {"localhost": "127.0.0.1"}).items()
        Path(folder, "names").write_text("".join(f"{address} {name}\n" for name, address in listed))
        shell.write_text(_SHELL)
        shell.chmod(0o700)

        def command(places, words):
            options = {"plm_rsh_agent": shell, "btl": "self,vader,tcp", "pml": "ob1", "rtc": "^hwloc"}
            options |= {"btl_tcp_if_include": "wire", "oob_tcp_if_include": "wire", "mpi_yield_when_idle": 1}
            line = [os.environ.get("MPIEXEC") or "mpiexec", "--bind-to", "none", "-n", sum(places.values())]
            line += ["--host", ",".join(f"{name}:{count}" for name, count in places.items())]
            line += [word for option in options.items() for word in ("--mca", *option)]
            return [str(shell), next(iter(places)), shlex.join(map(str, [*line, *words]))]

        yield command
