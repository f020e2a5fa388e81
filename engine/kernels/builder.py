"""The program that `build` runs, given a cache's folder and the kernels to put there."""

import gc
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
        gc.set_threshold(100_000)  # the compiler makes many objects, and keeps most
        kernels = {each.name: each for each in KERNELS}
        for name in names:
            if name in kernels and not cache.read(folder, [name]):
                cache.write(folder, name, kernels[name].machine_code())
    os._exit(0)  # sooner than Python would take LLVM apart
