"""Fills the cache from other processes, which the caller's Numba settings do not reach."""

import logging
import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from engine.kernels import cache
from engine.kernels.fingerprint import PORTABLE, fingerprint, runs_portable

log = logging.getLogger("engine.kernels")

_BUILDER = "from engine.kernels.builder import main; main()"


def find(names: Sequence[str]) -> dict[str, bytes] | None:
    """The first complete cache that this processor can run."""
    keys = [fingerprint(False)] + [fingerprint(True)] * runs_portable()
    for place in cache.places():
        for key in keys:
            if len(found := cache.read(place / key, names)) == len(names):
                return found
    return None


def build(names: Sequence[str], portable: bool = False) -> dict[str, bytes]:
    """Complete the first cache that can be written to. Returns what it then holds."""
    portable = portable and runs_portable()
    for place in cache.places():
        folder = place / fingerprint(portable)
        with suppress(OSError), cache.locked(folder):
            found = cache.read(folder, names)  # another process may have just done it
            if missing := [name for name in names if name not in found]:
                log.warning("Compiling the kernels into %s. This is done once.", place)
                _compile(folder, missing, portable)
                cache.prune(place)
            return cache.read(folder, names)
    log.warning("Compiling the kernels. To keep them, set MLMC_KERNEL_CACHE to a writable folder.")
    return {}


def _compile(folder: Path, names: list[str], portable: bool) -> None:
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    env["PYTHONPATH"] = os.pathsep.join([str(Path(__file__).parents[2]), *map(str, sys.path)])
    if portable:
        env |= {"NUMBA_CPU_NAME": PORTABLE, "NUMBA_CPU_FEATURES": ""}
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    # Two start from opposite ends, and meet. More might not fit in a container's memory.
    orders = [names, names[::-1]][: min(cores, len(names))]
    with ExitStack() as stack:
        builders = []
        for order in orders:
            # It is silent: what it fails at is compiled in memory, where the error can be seen.
            builder = subprocess.Popen(
                [sys.executable, "-P", "-c", _BUILDER, folder, *order],
                env=env,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            builders.append(stack.enter_context(builder))
            stack.callback(builder.kill)
        for builder in builders:
            builder.wait()
