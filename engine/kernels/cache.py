"""Compiled kernels on disk: a folder for each fingerprint, and a file for each kernel."""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_BESIDE_THE_PACKAGE = Path(__file__).with_name(".kernel_cache")
_KEPT = 8  # fingerprints, since several installs or processors may share a place
_CHECKSUM = hashlib.sha256().digest_size


def places() -> Iterator[Path]:
    """Where a cache may be, best first."""
    if chosen := os.environ.get("MLMC_KERNEL_CACHE"):
        yield Path(chosen).absolute()
    yield _BESIDE_THE_PACKAGE
    with suppress(OSError, RuntimeError):  # there may be no home
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        caches.mkdir(mode=0o700, exist_ok=True)
        yield from _if_private(caches / "mlmc-pricer")
    with suppress(OSError):
        user = "" if sys.platform == "win32" else os.getuid()
        yield from _if_private(Path(tempfile.gettempdir(), f"mlmc-pricer-{user}"))


def _if_private(place: Path) -> Iterator[Path]:
    """Whoever can write to a cache can run code in our process."""
    place.mkdir(mode=0o700, exist_ok=True)
    status = place.lstat()
    if sys.platform == "win32" or (
        status.st_uid == os.getuid() and not status.st_mode & 0o022 and not place.is_symlink()
    ):
        yield place


def read(folder: Path, names: Iterable[str]) -> dict[str, bytes]:
    """Those that are there and intact."""
    found = {}
    for name in names:
        with suppress(OSError):
            data = (folder / name).read_bytes()
            if hashlib.sha256(code := data[_CHECKSUM:]).digest() == data[:_CHECKSUM]:
                found[name] = code
    with suppress(OSError):
        os.utime(folder)  # for `prune`
    return found


def write(folder: Path, name: str, code: bytes) -> None:
    partial = folder / f"{name}.{os.getpid()}.partial"
    partial.write_bytes(hashlib.sha256(code).digest() + code)
    partial.replace(folder / name)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Raises `OSError` if it cannot be written to. The lock ends with its process."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("ab") as file:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # where there are no locks, work is merely repeated
                fcntl.flock(file, fcntl.LOCK_EX)
        yield


def prune(place: Path) -> None:
    """Keep the folders that were used last."""
    with suppress(OSError):
        folders = place.glob("kernels-" + "[0-9a-f]" * 24)
        for folder in sorted(folders, key=lambda each: each.stat().st_mtime)[:-_KEPT]:
            shutil.rmtree(folder, ignore_errors=True)
