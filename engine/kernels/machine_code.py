"""A compiled function as bytes, and back. The one place that relies on Numba's internals."""

import pickle
from collections.abc import Callable
from typing import Any

from numba.core import compiler, compiler_lock, registry, serialize


def dump(dispatcher: Any) -> bytes:
    results = dispatcher.overloads.values()
    if any(result.library.has_dynamic_globals for result in results):
        raise ValueError(f"{dispatcher} holds an address, such as a large global array's")
    return bytes(serialize.dumps([result._reduce() for result in results]))


def start() -> Any:
    """Starts LLVM. It does not load the compiler, as Numba's own cache does at great cost."""
    return registry.cpu_target.target_context


def restore(function: Callable[..., None], code: bytes) -> Any:
    with compiler_lock.global_compiler_lock:
        context, dispatcher = start(), registry.CPUDispatcher(function)
        for parts in pickle.loads(code):
            _, _, (object_code, _) = parts[0]
            if b"NRT_" in object_code:  # it calls Numba's runtime, which comes with the compiler
                context.refresh()
            dispatcher.add_overload(compiler.CompileResult._rebuild(context, *parts))
        dispatcher.disable_compile()
    return dispatcher
