"""Compile the Newton kernel once for each machine, and load it into any process.

numba costs a process about 100 MB and a second, which forty actors cannot afford. So numba runs
once, in a process of its own, and leaves an object file in the user's cache. Everyone else links
that file with llvmlite and calls it through ctypes.
"""

import contextlib
import ctypes
import functools
import hashlib
import inspect
import os
import subprocess
import sys
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ..case import Array
from ..disk import cache_folder, locked
from . import assembly, factors, kernel, ordering, system
from .system import FIRST_REAL, System

_MODULES = (system, assembly, factors, kernel, ordering)
# What can be called from Python, with the tuple of arrays that it takes.
_ENTRIES: dict[Callable[[Any], int], Any] = {
    kernel.run: System,
    ordering.eliminate: ordering.Graph,
    ordering.locate: ordering.Entries,
}
COMPILING = "compiling the newton solver, once for this machine"
_DIGEST_BYTES = 32
LONGEST_WAIT_S = 60  # for another process that is compiling, before this one compiles too
# No fast-math, so results are the same on every processor, with or without vector units.
_NUMBA_SETTINGS = {"NUMBA_SLP_VECTORIZE": "1", "NUMBA_DISABLE_JIT": "0", "NUMBA_BOUNDSCHECK": "0"}

# The object code that this process has, by the name of its file in the cache.
_in_memory: dict[str, bytes] = {}


def _target_machine() -> Any:
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu = llvm.get_host_cpu_name()
    features = llvm.get_host_cpu_features().flatten()
    return llvm.Target.from_default_triple().create_target_machine(cpu=cpu, features=features, opt=3, jit=True)


def object_code(on_compile: Callable[[], None] = lambda: None) -> bytes:
    """The compiled kernel. The first call on a machine takes 10 to 20 seconds."""
    name = _file_name()
    if name not in _in_memory:
        path = cache_folder() / name
        _in_memory[name] = _read(path) or _compile_and_store(path, on_compile)
    return _in_memory[name]


def known_kernels() -> dict[str, bytes]:
    """What `adopt_kernels` takes in another process, which then needs no cache if its processor is of this kind."""
    return dict(_in_memory)


def adopt_kernels(kernels: Mapping[str, bytes]) -> None:
    _in_memory.update(kernels)


@functools.cache
def _file_name() -> str:
    from llvmlite import binding as llvm

    sources = [Path(file).read_bytes() for file in (*map(inspect.getfile, _MODULES), __file__)]
    processor = (llvm.get_process_triple(), llvm.get_host_cpu_features().flatten())
    facts = (sources, version("numba"), version("llvmlite"), processor)
    return f"newton-{hashlib.sha256(repr(facts).encode()).hexdigest()[:20]}.o"


def _read(path: Path) -> bytes | None:
    """None if the file is missing, damaged, or only partly written."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    code = stored[_DIGEST_BYTES:]
    return code if stored[:_DIGEST_BYTES] == hashlib.sha256(code).digest() else None


def _compile_and_store(path: Path, on_compile: Callable[[], None]) -> bytes:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
    # The lock only saves work, when the actors of a node all find the cache empty.
    with locked(path.with_suffix(".lock"), LONGEST_WAIT_S):
        if code := _read(path):
            return code
        on_compile()
        code = _compile_in_own_process()
        with contextlib.suppress(OSError):  # a full or read-only disk costs only the next run's time
            path.write_bytes(hashlib.sha256(code).digest() + code)
    return code


def _compile_in_own_process() -> bytes:
    command = [sys.executable, "-P", "-m", __name__]
    done = subprocess.run(command, env=os.environ | _NUMBA_SETTINGS, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"compiling the newton solver failed:\n{done.stderr}")
    return bytes.fromhex(done.stdout.splitlines()[-1])


@functools.cache
def linked() -> Any:
    """The engine that holds the kernel in this process. Call it before a solve is timed."""
    from llvmlite import binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_code()))
    engine.finalize_object()
    return engine


@functools.cache
def _compiled(entry: Callable[[Any], int]) -> Callable[[int], int]:
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(linked().get_function_address(_symbol(entry)))


def _symbol(entry: Callable[[Any], int]) -> str:
    return f"tieline_{entry.__name__}"


def field_types(arrays: Any) -> list[type]:
    """Of the class of a tuple of arrays."""
    return [np.float64 if arrays is System and k >= FIRST_REAL else np.int64 for k in range(len(arrays._fields))]


def system_of(**given: Any) -> System:
    """With these fields, and the others empty. An array that already has its field's type is not copied."""
    kinds = zip(System._fields, field_types(System), strict=True)
    return System._make(np.ascontiguousarray(given.get(name, ()), dtype=kind) for name, kind in kinds)


class Call:
    """A compiled entry, bound to its arrays. It works on them in place, as often as it is called."""

    def __init__(self, entry: Callable[[Any], int], arrays: tuple[Array, ...]) -> None:
        for array, kind in zip(arrays, field_types(_ENTRIES[entry]), strict=True):
            assert array.dtype == kind
            assert array.flags.c_contiguous
        self._arrays = arrays  # which must outlive their addresses
        self._addresses = np.array([array.ctypes.data for array in arrays], dtype=np.uint64)
        self._handle = self._addresses.ctypes.data
        self._function = _compiled(entry)

    def __call__(self) -> int:
        return self._function(self._handle)


def _entry_module(entry: Callable[[Any], int]) -> Any:
    import numba
    from llvmlite import binding as llvm

    arrays = _ENTRIES[entry]
    pointers = [numba.types.CPointer(numba.from_dtype(kind)) for kind in field_types(arrays)]
    signature = numba.int64(numba.types.CPointer(numba.types.BaseTuple.from_types(pointers, arrays)))
    compiled = numba.cfunc(signature, error_model="numpy")(lambda s: entry(s[0]))
    module = llvm.parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = _symbol(entry)
    for function in module.functions:
        if function.name != _symbol(entry) and not function.is_declaration:
            function.linkage = "internal"
    return module


def _compile() -> bytes:
    from llvmlite import binding as llvm
    from numba.extending import register_jitable

    for source in _MODULES:
        for _, function in inspect.getmembers(source, inspect.isfunction):
            if function.__module__ == source.__name__:
                register_jitable(error_model="numpy", forceinline=True, no_cfunc_wrapper=True)(function)
    module, *others = map(_entry_module, _ENTRIES)
    for other in others:
        module.link_in(other)
    machine = _target_machine()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(module, builder)
    needed = [f.name for f in module.functions if f.is_declaration and f.name.startswith(("numba", "NRT", "Py"))]
    if needed:
        raise RuntimeError(f"the kernel must not need numba's runtime, but calls {needed}")
    return bytes(machine.emit_object(module))


if __name__ == "__main__":
    # In hexadecimal on the last line, since an imported library may print too.
    print(f"\n{_compile().hex()}")
