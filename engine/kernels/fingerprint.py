"""Everything that compiled code depends on, as the name of its folder in the cache."""

import hashlib
import re
import sys
from pathlib import Path

import llvmlite
import numba
import numpy as np
import scipy
from llvmlite import binding as llvm

PORTABLE = "x86-64-v3"  # AVX2 and FMA
_PORTABLE_FEATURES = (
    *("avx", "avx2", "bmi", "bmi2", "cx16", "f16c", "fma", "lzcnt"),
    *("movbe", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3", "xsave"),
)
_IMPORT = re.compile(rb"(?:from|import) engine\.([\w.]+)(?: import (\([^)]*|.*))?")


def _source_digest(package: Path) -> str:
    """Of the files that use the compiler, and of all that those import, however indirectly."""
    texts = {
        ".".join(path.relative_to(package).with_suffix("").parts): path.read_bytes()
        for path in package.rglob("[!.]*.py")
    }
    pending = [
        name
        for name, text in texts.items()
        if name.startswith("kernels.") or b"engine.kernels.compiler" in text
    ]
    reached = set()
    while pending:
        if (name := pending.pop()) in texts and name not in reached:
            reached.add(name)
            for module, members in _IMPORT.findall(texts[name]):
                inside = [b"__init__", *re.findall(rb"\w+", members)]
                pending += [module.decode(), *(b".".join((module, m)).decode() for m in inside)]
    return hashlib.sha256(repr([(n, texts[n]) for n in sorted(reached)]).encode()).hexdigest()


# Read now, so that it describes the code that is running even if the files are then replaced.
_SOURCE = _source_digest(Path(__file__).parents[1])


def _features() -> dict[str, bool]:
    try:
        return dict(llvm.get_host_cpu_features())
    except RuntimeError:  # LLVM cannot tell on some systems
        return {}


def runs_portable() -> bool:
    features = _features()
    return all(features.get(name) for name in _PORTABLE_FEATURES)


def fingerprint(portable: bool) -> str:
    processor = PORTABLE if portable else (llvm.get_host_cpu_name(), sorted(_features().items()))
    libraries = [each.__version__ for each in (numba, llvmlite, np, scipy)]
    python = (*sys.version_info, getattr(sys, "abiflags", ""))
    facts = _SOURCE, libraries, python, llvm.get_process_triple(), processor
    return "kernels-" + hashlib.sha256(repr(facts).encode()).hexdigest()[:24]
