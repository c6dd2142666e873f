"""The choice of the compiled module."""

import os
import platform
from pathlib import Path

import pytest

from ckmap.kernels import _probe, loader

ALL = ("baseline", "x86-64-v3", "x86-64-v4")


@pytest.mark.skipif((platform.system(), platform.machine()) != ("Linux", "x86_64"), reason="reads /proc")
def test_the_probe_agrees_with_the_operating_system():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    v3 = {"avx", "avx2", "bmi1", "bmi2", "f16c", "fma", "abm", "movbe", "xsave"} <= flags
    v4 = v3 and {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"} <= flags
    assert _probe.x86_64_level() == (4 if v4 else 3 if v3 else 1)


@pytest.mark.parametrize("name", loader.available_instruction_sets())
def test_the_variable_selects_one_module_and_no_other_is_loaded(run_python, name):
    code = (
        "import sys, ckmap.kernels; print(*{m.split('.')[2] for m in sys.modules if 'kernels._core_' in m})"
    )
    loaded = run_python(code, env=os.environ | {"CKMAP_ISA": name}).stdout.split()
    assert loaded == ["_core_" + name.replace("-", "_")]


@pytest.mark.parametrize(
    ("level", "built", "requested", "expected"),
    [
        (4, ALL, "", "x86-64-v4"),
        (3, ALL, "", "x86-64-v3"),
        (1, ALL, "", "baseline"),
        (4, ALL[:2], "", "x86-64-v3"),
        (4, ALL, "X86_64_V3", "x86-64-v3"),
    ],
)
def test_the_fastest_that_runs_is_the_default(monkeypatch, level, built, requested, expected):
    monkeypatch.setattr(loader, "x86_64_level", lambda: level)
    monkeypatch.setattr(loader, "_is_built", built.__contains__)
    assert loader._choose(requested) == expected


@pytest.mark.parametrize(
    ("level", "built", "requested", "message"),
    [
        (3, ALL, "x86-64-v4", "not supported by this CPU.*one of baseline, x86-64-v3$"),
        (4, ALL[:1], "x86-64-v3", "not built"),
        (4, ALL, "neon", "CKMAP_ISA='neon' is not an instruction set"),
        (3, ALL[2:], "", "no compiled module"),
    ],
)
def test_an_impossible_choice_says_why(monkeypatch, level, built, requested, message):
    monkeypatch.setattr(loader, "x86_64_level", lambda: level)
    monkeypatch.setattr(loader, "_is_built", built.__contains__)
    with pytest.raises(ImportError, match=message):
        loader._choose(requested)
