"""The program that `build` runs, given a cache's folder and the kernels to put there."""

import os
import sys
import threading
from pathlib import Path

from engine.kernels import cache
from engine.kernels.compiler import KERNELS
from engine.kernels.fingerprint import fingerprint


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def main() -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    folder, names = Path(sys.argv[1]), sys.argv[2:]
    # The source may have changed since the parent read it.
    if folder.name == fingerprint(portable="NUMBA_CPU_NAME" in os.environ):
        for each in KERNELS:
            if each.name in names:
                cache.write(folder, each.name, each.machine_code())
    os._exit(0)  # sooner than Python would take LLVM apart
