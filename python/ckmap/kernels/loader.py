"""Chooses and loads the compiled module: the fastest that this machine runs, or the one in ``CKMAP_ISA``."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING

from ckmap.kernels._probe import x86_64_level

__all__ = ["available_instruction_sets", "core", "instruction_set"]

_LEVELS = {"baseline": 1, "x86-64-v3": 3, "x86-64-v4": 4}


def _module_name(name: str) -> str:
    return "ckmap.kernels._core_" + name.replace("-", "_")


def _is_built(name: str) -> bool:
    return importlib.util.find_spec(_module_name(name)) is not None


def available_instruction_sets() -> tuple[str, ...]:
    """The instruction sets that are both installed and supported by this machine, slowest first."""
    return tuple(name for name, level in _LEVELS.items() if level <= x86_64_level() and _is_built(name))


def _choose(requested: str) -> str:
    available = available_instruction_sets()
    if not available:
        raise ImportError("ckmap has no compiled module that this machine can run; reinstall it with pip")
    name = requested.strip().lower().replace("_", "-")
    if not name:
        return available[-1]
    if name in available:
        return name
    if name not in _LEVELS:
        reason = "is not an instruction set that ckmap knows"
    elif not _is_built(name):
        reason = "was not built into this installation"
    else:
        reason = "is not supported by this CPU or operating system"
    raise ImportError(f"CKMAP_ISA={requested!r} {reason}; expected one of {', '.join(available)}")


_chosen = _choose(os.environ.get("CKMAP_ISA", ""))

if TYPE_CHECKING:
    from ckmap.kernels import _core as core
else:
    core = importlib.import_module(_module_name(_chosen))


def instruction_set() -> str:
    """The instruction set in use: ``"baseline"``, ``"x86-64-v3"`` or ``"x86-64-v4"``."""
    return _chosen
