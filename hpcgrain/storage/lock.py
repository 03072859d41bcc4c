"""One job at a time in a run folder, also where flock is missing or holds within one node only.

The lock file names its owner, who rewrites a counter in it every second. An owner on this node is
looked up among the processes. One on another node counts as dead once its counter stands still,
so that no clocks are compared. A flock only settles a tie: it never outweighs that silence.
"""

import contextlib
import fcntl
import json
import os
import secrets
import socket
import threading
import time
from pathlib import Path
from typing import Any

from ..core.console import say
from ..core.errors import InputError
from .files import aside

_BEAT = 1.0  # seconds between the owner's signs of life
_SILENCE = 20.0  # seconds without one, after which an owner on another node is dead
_DYING = 2.0  # seconds that a job which has just been killed gets to go away


class Lock:
    """Held by rank 0 from its creation until `release`."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / ".lock"
        self._me = {"host": socket.gethostname(), "pid": os.getpid(), "job": os.environ.get("SLURM_JOB_ID")}
        self._me |= {"kernel": _kernel(), "born": _born(os.getpid()), "token": secrets.token_hex(8)}
        self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._take()
        except BaseException:
            os.close(self._file)
            raise
        self._done = threading.Event()
        self._pulse = threading.Thread(target=self._beat, daemon=True)
        self._pulse.start()

    def _take(self) -> None:
        deadline = time.monotonic() + _DYING
        while self._lives_here(owner := self._owner()):
            if time.monotonic() > deadline:
                raise self._refusal()
            time.sleep(0.1)
        locked, elsewhere = self._flock(), bool(owner) and not self._is_here(owner)
        if contested := elsewhere or locked is False:
            say(f"{self._path.parent} is locked by {_describe(owner)}: waiting to see if it still runs")
            deadline = time.monotonic() + _SILENCE
            while time.monotonic() < deadline:
                if (now := self._owner()) and now != owner:
                    raise self._refusal()
                if (locked := self._flock()) is not False and not (elsewhere and now):
                    break
                time.sleep(_BEAT / 4)
        if locked is False:  # Lustre and NFS can keep a dead node's flock for long: leave it the old file
            fresh = aside(self._path)
            old, self._file = self._file, os.open(fresh, os.O_RDWR | os.O_CREAT, 0o666)
            os.close(old)
            self._flock()
            os.replace(fresh, self._path)
        self._sign(0)
        if contested or not locked:  # of two jobs that got this far together, the later signature stands
            time.sleep(_BEAT)
            self.check()

    def _flock(self) -> bool | None:
        """Whether the file system gave the lock; None if it has no locks."""
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return False if isinstance(error, BlockingIOError) else None
        return True

    def _owner(self) -> dict[str, Any]:
        try:  # opened anew each time, which makes NFS look at the server
            return dict(json.loads(self._path.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _is_here(self, owner: dict[str, Any]) -> bool:
        return bool(owner.get("born")) and owner.get("kernel") == self._me["kernel"]

    def _lives_here(self, owner: dict[str, Any]) -> bool:
        # A copy of a running job's folder names that job too, but not its own file.
        same_file = owner.get("file") == os.fstat(self._file).st_ino
        return self._is_here(owner) and same_file and _born(owner.get("pid")) == owner["born"]

    def _sign(self, count: int) -> None:
        record = self._me | {"file": os.fstat(self._file).st_ino, "beat": count}
        os.pwrite(self._file, json.dumps(record).encode().ljust(1024), 0)
        os.fsync(self._file)

    def _is_mine(self) -> bool:
        with contextlib.suppress(OSError):
            if self._path.read_bytes() == b"":  # another job has come and gone
                return False
        return self._owner().get("token", self._me["token"]) == self._me["token"]

    def _beat(self) -> None:
        count = 0
        while not self._done.wait(_BEAT) and self._is_mine():
            count += 1
            with contextlib.suppress(OSError):
                self._sign(count)

    def _refusal(self) -> InputError:
        return InputError(
            f"{self._path.parent} is in use by another run ({_describe(self._owner())}): "
            "wait for it to end, or choose another --out"
        )

    def check(self) -> None:
        """Refuse to go on if another job has taken the folder, as after a long suspension of this one."""
        if not self._is_mine():
            raise self._refusal()

    def release(self) -> None:
        """Give the folder up. The empty file stays: removing it would let two jobs lock two files."""
        self._done.set()
        self._pulse.join()
        with contextlib.suppress(OSError):
            if self._is_mine():
                os.ftruncate(self._file, 0)
        os.close(self._file)


def _describe(owner: dict[str, Any]) -> str:
    job = f", SLURM job {owner['job']}" if owner.get("job") else ""
    return f"process {owner.get('pid', '?')} on {owner.get('host', '?')}{job}"


def _kernel() -> str:
    """Tells apart the places where a process number means something else: boots, nodes and containers."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return ""


def _born(pid: Any) -> str | None:
    """When a living process started, which tells it from a later one with its number."""
    try:
        fields = Path(f"/proc/{int(pid)}/stat").read_text().rpartition(")")[2].split()
    except (OSError, TypeError, ValueError):
        return None
    return None if fields[0] in "ZX" else fields[19]
