"""How many cores this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_CGROUP = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def available_cpus(cgroup: Path = _CGROUP, membership: Path = _MEMBERSHIP) -> int:
    """Its affinity, cut to the CPU quota of its cgroup and of each one above."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    return min([cores, *_quotas(cgroup, membership)])


def _quotas(cgroup: Path, membership: Path) -> Iterator[int]:
    groups: dict[str, str] = {}
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path.lstrip("/"))
    versions = {"": ["cpu.max"], "cpu": ["cpu.cfs_quota_us", "cpu.cfs_period_us"]}  # 2 and 1
    for controller, files in versions.items():
        own = PurePosixPath(groups.get(controller, ""))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):
                text = " ".join((cgroup / controller / group / f).read_text() for f in files)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield math.ceil(quota / period)
