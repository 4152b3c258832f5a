"""Find the library that suits this CPU and this JAX, or say why there is none."""

import ctypes
import os
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jax

from estim.errors import notice
from estim.kernel import build

HANDLERS = ("doubling", "stein", "inverse", "filter", "terms", "model", "tape", "slopes", "sweep")


class Kernel(NamedTuple):
    instruction_set: str
    operations: list[str]  # of a tape, by code
    library: ctypes.CDLL


class _Unusable(Exception):
    pass


@cache
def _loaded() -> Kernel | str:
    setting = os.environ.get("ESTIM_KERNEL", "")
    if setting.lower() in ("off", "0", "no", "false"):
        return "ESTIM_KERNEL is off"
    if setting and not Path(setting).is_dir():
        notice(f"ESTIM_KERNEL is {setting!r}, which is neither off nor a folder. It is ignored.")
        setting = ""
    try:
        return _register(Path(setting) if setting else build.HERE)
    except (_Unusable, OSError, RuntimeError, ValueError, AttributeError) as error:
        notice(
            f"estim runs on pure JAX, which is slower, because {error}. With a C++ compiler, "
            "`python -m estim.kernel.build` mends that; ESTIM_KERNEL=off hides this note."
        )
        return str(error)


def kernel() -> Kernel | None:
    found = _loaded()
    return found if isinstance(found, Kernel) else None


def path_in_use(platform: str = "cpu") -> str:
    found = kernel() if platform == "cpu" else None
    return f"kernel ({found.instruction_set})" if found else "jax"


def _register(folder: Path) -> Kernel:
    names = [name for name in build.INSTRUCTION_SETS if build.library(folder, name).is_file()]
    if "baseline" not in names:
        raise _Unusable("its kernel was not built")
    supported = list(build.INSTRUCTION_SETS)[: _open(folder, "baseline").estim_cpu_level() + 1]
    best = [name for name in names if name in supported][-1]
    library = _open(folder, best)
    jax.devices("cpu")  # once the backend exists, a refusal comes at once and can be caught
    for name in HANDLERS:
        handler = jax.ffi.pycapsule(getattr(library, f"estim_{name}"))
        jax.ffi.register_ffi_target(f"estim_{name}", handler, platform="cpu")
    return Kernel(best, library.estim_operations().decode().split(), library)


def _open(folder: Path, instruction_set: str) -> ctypes.CDLL:
    library = ctypes.CDLL(str(build.library(folder, instruction_set).resolve()))
    library.estim_sources.restype = library.estim_operations.restype = ctypes.c_char_p
    if library.estim_sources().decode() != build.fingerprint():
        raise _Unusable("its kernel was built from other sources")
    header = Path(jax.ffi.include_dir(), "xla/ffi/api/c_api.h").read_text()
    major, minor = map(int, re.findall(r"#define XLA_FFI_API_M\w+ (\d+)", header))
    ours = divmod(library.estim_interface(), 1000)
    if ours[0] != major or ours[1] > minor:
        raise _Unusable(f"its kernel was built for another JAX than {jax.__version__}")
    return library
