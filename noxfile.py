"""The project's checks. Plain `nox` runs the tests, and `nox --list` names the other sessions."""

import os
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import nox

nox.needs_version = ">=2025.2.9"
nox.options.sessions = ["tests"]

ROOT = Path(__file__).parent
PROJECT = nox.project.load_toml(ROOT / "pyproject.toml")

_WHEEL_DIRECTORY = tempfile.TemporaryDirectory(prefix="ckmap-wheel-")


def group(name: str) -> tuple[str, ...]:
    """The packages of a dependency group in pyproject.toml."""
    return nox.project.dependency_groups(PROJECT, name)


def output_of(session: nox.Session, *command: str) -> str:
    """Run a command and return what it prints."""
    return str(session.run(*command, silent=True, stderr=sys.stderr, external=True)).strip()


def install_ckmap(session: nox.Session, *packages: str) -> None:
    """Install a wheel of this checkout. It is compiled once, for all the sessions of one nox run."""
    directory = Path(_WHEEL_DIRECTORY.name)
    if not any(directory.glob("*.whl")):
        session.run("python", "-m", "pip", "wheel", "--no-deps", "--wheel-dir", directory, ROOT)
    (built,) = directory.glob("*.whl")
    session.install(str(built), *packages)
    session.install("--force-reinstall", "--no-deps", str(built))  # a reused environment has an older build


def instruction_sets(session: nox.Session) -> list[str]:
    """Those that are installed and that this CPU runs, slowest first."""
    code = "from ckmap.kernels.loader import available_instruction_sets as sets; print(*sets())"
    return output_of(session, "python", "-c", code).split()


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests on an installed wheel, and those of the kernels in every instruction set."""
    install_ckmap(session, *group("test"))
    parallel = ("pytest", "-q", "--numprocesses=auto", "--maxprocesses=8", "--dist=loadfile")
    session.env["OPENBLAS_NUM_THREADS"] = "1"  # each core already has a process
    if not session.posargs:
        # One process cannot load two variants. The full run below has the fastest.
        for name in instruction_sets(session)[:-1]:
            session.run(*parallel, "tests/kernels", env={"CKMAP_ISA": name})
    session.run(*parallel, *session.posargs)


@nox.session
def lint(session: nox.Session) -> None:
    """Check style, formatting, types and the layers of imports."""
    session.install(*group("lint"), *PROJECT["project"]["dependencies"])
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("mypy")
    session.run("lint-imports", "--no-cache", env={"PYTHONPATH": "python"})
    sources = sorted(
        path
        for folder in ("cpp", "examples/cpp", "bench/rivals", "tests/cpp")
        for path in Path(folder).rglob("*.[ch]pp")
    )
    session.run("clang-format", "--dry-run", "--Werror", *sources, log=False)


@nox.session
def cpp(session: nox.Session) -> None:
    """Install the C++ library, build the example against it, and compare its output with Python's."""
    install_ckmap(session, *group("cpp"))
    session.run("pytest", "-q", "tests/cpp", *session.posargs)


@nox.session
def sanitizers(session: nox.Session) -> None:
    """Run the kernels' tests under AddressSanitizer and UBSan. Needs Linux and GCC."""
    name = os.environ.get("CKMAP_ISA", "x86-64-v3" if os.uname().machine == "x86_64" else "baseline")
    defines = ["-Ccmake.define.CKMAP_SANITIZE=ON", f"-Ccmake.define.CKMAP_INSTRUCTION_SETS={name}"]
    session.install(".", *defines, "-Cinstall.strip=false", *group("test"))
    # Python is not instrumented, so the runtime must come first, with the C++ library whose throw it wraps.
    compiler = os.environ.get("CXX", "g++")
    runtimes = [output_of(session, compiler, f"-print-file-name={f}") for f in ("libasan.so", "libstdc++.so")]
    environment = {
        "LD_PRELOAD": " ".join(runtimes),
        "ASAN_OPTIONS": "detect_leaks=0",  # the interpreter does not free everything at exit
        "UBSAN_OPTIONS": "print_stacktrace=1",
    }
    # pytest's default capture would swallow the report of a sanitizer that ends the process.
    session.run("pytest", "-q", "--capture=sys", *(session.posargs or ["tests/kernels"]), env=environment)


@nox.session
def rivals(session: nox.Session) -> None:
    """Time our own kernels beside Eigen's and FFTW's. Needs FFTW, such as Debian's libfftw3-dev."""
    session.install(".", "-Ccmake.define.CKMAP_RIVALS=ON")
    session.run("python", "bench/rivals", *session.posargs, env={"OPENBLAS_NUM_THREADS": "1"})


@nox.session
def interop(session: nox.Session) -> None:
    """Check the Sionna adapter and the layouts of Sionna, QuaDRiGa and DeepMIMO against those packages."""
    session.install("torch==2.13.0")
    install_ckmap(session, *group("test"), "sionna>=2.2", "quadriga-lib", "deepmimo>=4")
    session.run("pytest", "-q", "tests/interop", *session.posargs)


@nox.session
def wheel(session: nox.Session) -> None:
    """Build a wheel from the sdist, audit it, and run the demo from it and from a git URL. Needs Linux."""
    session.install("build", "auditwheel", "patchelf")
    with tempfile.TemporaryDirectory() as outside, session.chdir(outside):
        session.run("python", "-m", "build", "--outdir", "dist", ROOT)  # the sdist, then a wheel of that
        session.run("auditwheel", "repair", "--wheel-dir", "audited", *Path("dist").glob("*.whl"))
        (audited,) = Path("audited").glob("*.whl")
        with zipfile.ZipFile(audited) as archive:
            shipped = {Path(name).name for name in archive.namelist()}
        if os.uname().machine == "x86_64" and sum(name.startswith("_core_") for name in shipped) != 3:
            session.error("the wheel lacks an instruction set")
        if missing := {"Eigen-LICENSE.txt", "pybind11-LICENSE.txt", "py.typed", "_core.pyi"} - shipped:
            session.error(f"the wheel lacks {sorted(missing)}")

        session.install(str(audited))
        for name in instruction_sets(session):
            session.run("ckmap", "demo", "--out", name, env={"CKMAP_ISA": name})

        session.run("python", "-m", "pip", "uninstall", "--yes", "ckmap")
        session.install(f"git+{ROOT.as_uri()}", "-Ccmake.define.CKMAP_INSTRUCTION_SETS=baseline")
        session.run("ckmap", "demo", "--out", "from-git")

        (ROOT / "dist").mkdir(exist_ok=True)
        for path in (audited, *Path("dist").glob("*.tar.gz")):
            shutil.copy(path, ROOT / "dist")
