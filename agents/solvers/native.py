"""Compile the Newton kernel once for each machine, and load it into any process.

numba costs a process about 100 MB and a second, which forty actors cannot afford. So numba runs
once, in a process of its own, and leaves an object file in the user's cache. Everyone else links
that file with llvmlite and calls it through ctypes.
"""

import ctypes
import functools
import hashlib
import inspect
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import platformdirs
from filelock import FileLock

from . import kernel

_ENTRY = "tieline_newton"


def _target_machine() -> Any:
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return llvm.Target.from_default_triple().create_target_machine(cpu=cpu, features=features, opt=3, jit=True)


def cache_folder() -> Path:
    folder = Path(os.environ.get("TIELINE_CACHE") or platformdirs.user_cache_dir("tieline"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp(prefix="tieline-"))
    return folder if os.access(folder, os.W_OK) else Path(tempfile.mkdtemp(prefix="tieline-"))


def object_code(on_compile: Callable[[], None] = lambda: None) -> bytes:
    """The compiled kernel. The first call on a machine takes a few seconds."""
    from llvmlite import binding as llvm

    sources = [Path(file).read_bytes() for file in (kernel.__file__, __file__)]
    facts = (sources, version("numba"), version("llvmlite"), llvm.get_host_cpu_features().flatten())
    path = cache_folder() / f"newton-{hashlib.sha256(repr(facts).encode()).hexdigest()[:20]}.o"
    with FileLock(path.with_suffix(".lock")):
        stored = path.read_bytes() if path.exists() else b""
        if stored[:32] != hashlib.sha256(stored[32:]).digest():
            on_compile()
            # No fast-math, so results are the same on every processor, with or without vector units.
            settings = {"NUMBA_SLP_VECTORIZE": "1", "NUMBA_DISABLE_JIT": "0", "NUMBA_BOUNDSCHECK": "0"}
            command = [sys.executable, "-P", "-m", __name__, str(path)]
            done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(f"compiling the newton solver failed; use solver = 'ipopt'\n{done.stderr}")
            stored = path.read_bytes()
    return stored[32:]


@functools.cache
def _linked() -> tuple[Any, Callable[[int], int]]:
    from llvmlite import binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_code()))
    engine.finalize_object()
    return engine, ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(engine.get_function_address(_ENTRY))


def compiled_solve() -> Callable[[int], int]:
    """`kernel.solve`, taking the address of an array of the addresses of a `System`'s fields."""
    return _linked()[1]


def _compile(path: Path) -> None:
    import numba
    from llvmlite import binding as llvm
    from numba.extending import register_jitable

    for _, function in inspect.getmembers(kernel, inspect.isfunction):
        if function.__module__ == kernel.__name__:
            register_jitable(error_model="numpy", forceinline=True)(function)
    kinds = [numba.int64 if k < kernel.FIRST_REAL else numba.float64 for k in range(len(kernel.System._fields))]
    system = numba.types.NamedTuple([numba.types.CPointer(kind) for kind in kinds], kernel.System)
    solve = kernel.solve
    entry = numba.cfunc(numba.int64(numba.types.CPointer(system)), error_model="numpy")(lambda s: solve(s[0]))

    module = llvm.parse_assembly(entry.inspect_llvm())
    module.get_function(entry.native_name).name = _ENTRY
    for function in module.functions:
        if function.name != _ENTRY and not function.is_declaration:
            function.linkage = "internal"
    machine = _target_machine()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(module, builder)
    needed = [f.name for f in module.functions if f.is_declaration and f.name.startswith(("numba", "NRT", "Py"))]
    if needed:
        raise RuntimeError(f"the kernel must not need numba's runtime, but calls {needed}")
    code = machine.emit_object(module)
    path.write_bytes(hashlib.sha256(code).digest() + code)


if __name__ == "__main__":
    _compile(Path(sys.argv[1]))
