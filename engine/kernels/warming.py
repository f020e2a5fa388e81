"""Gets the kernels ready before a clock starts."""

from engine.kernels import machine_code
from engine.kernels.build import build, find
from engine.kernels.compiler import KERNELS, cached_code, cached_names


def warm_up(load: bool = False) -> None:
    """Compile whatever the cache lacks. Without `load`, a kernel is loaded at its first call."""
    code = cached_code()
    machine_code.start()
    for each in KERNELS:
        if each.is_cached and (load or each.name not in code):
            each()


def is_compiled() -> bool:
    return find(cached_names()) is not None


def compile_ahead(portable: bool = False) -> bool:
    """Whether the cache is now complete. `portable` code runs wherever there is AVX2."""
    names = cached_names()
    return (not portable and is_compiled()) or len(build(names, portable)) == len(names)
