"""The project's checks. Plain `nox` runs the tests, and `nox --list` names the other sessions."""

import os
import shlex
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
BUILD_REQUIREMENTS = (*PROJECT["build-system"]["requires"], "cmake>=3.21", "ninja")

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
def docs(session: nox.Session) -> None:
    """Build the manual in build/manual. A broken link or anchor fails it."""
    session.install(*group("docs"))
    session.run("mkdocs", "build", *session.posargs)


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


@nox.session(reuse_venv=True)
def clang(session: nox.Session) -> None:
    """Build with Clang and warnings as errors, and run the tests. The build is kept in build/clang."""
    session.install(*BUILD_REQUIREMENTS, *group("test"))
    options = [
        "--no-build-isolation",
        "-Cbuild-dir=build/clang",
        "-Ccmake.define.CKMAP_WARNINGS_AS_ERRORS=ON",
    ]
    session.install(".", *options, env={"CXX": os.environ.get("CLANGXX", "clang++")})
    session.env["OPENBLAS_NUM_THREADS"] = "1"
    for name in instruction_sets(session)[:-1]:
        session.run("pytest", "-q", "tests/kernels", env={"CKMAP_ISA": name})
    session.run("pytest", "-q", *session.posargs)


def unpack_arm_python(session: nox.Session, root: Path) -> Path:
    """Unpack the distribution's arm64 Python into `root`, and return a script that runs it under QEMU."""
    script = root / "usr/bin/emulated-python"
    if script.exists():
        return script
    # apt is given a state of its own, so that this needs no root and leaves the system as it is.
    with tempfile.TemporaryDirectory() as state:
        Path(state, "status").touch()
        Path(state, "lists/partial").mkdir(parents=True)
        settings = [f"Dir::State={state}", f"Dir::State::status={state}/status", f"Dir::Cache={state}"]
        settings += ["APT::Architecture=arm64", "APT::Architectures=arm64", "Debug::NoLocking=true"]
        apt = ["apt-get", "-qq", *(f"-o{setting}" for setting in settings)]
        session.run(*apt, "update", external=True)
        packages = ("python3", "libpython3-dev", "libstdc++6")
        session.run(*apt, "install", "--download-only", "--no-install-recommends", *packages, external=True)
        root.mkdir(parents=True, exist_ok=True)
        for package in Path(state).glob("archives/*.deb"):
            session.run("dpkg-deb", "--extract", package, root, external=True, log=False)
    # With the script as its name, the interpreter starts its own subprocesses through QEMU too.
    command = ["qemu-aarch64", "-cpu", "cortex-a72", "-L", root, "-0", script, root / "usr/bin/python3"]
    script.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, command))} "$@"\n')
    script.chmod(0o755)
    return script


@nox.session(reuse_venv=True)
def aarch64(session: nox.Session) -> None:
    """Cross-compile for aarch64 and run the kernels' tests under QEMU. The build is kept in build/aarch64.

    Needs Debian with g++-aarch64-linux-gnu and qemu-user.
    """
    session.install(*BUILD_REQUIREMENTS)
    root, build, packages = (ROOT / "build/aarch64" / name for name in ("root", "cmake", "packages"))
    python = str(unpack_arm_python(session, root))
    version = output_of(session, python, "-c", "import sysconfig; print(sysconfig.get_python_version())")
    if not packages.exists():
        platforms = [f"--platform=manylinux{tag}_aarch64" for tag in ("2014", "_2_28")]
        wheels = [f"--python-version={version}", *platforms, "--only-binary=:all:", f"--target={packages}"]
        session.install(*wheels, *PROJECT["project"]["dependencies"], *group("test"))

    defines = {
        "CMAKE_SYSTEM_NAME": "Linux",
        "CMAKE_SYSTEM_PROCESSOR": "aarch64",
        "CMAKE_CXX_COMPILER": "aarch64-linux-gnu-g++",
        # The folder has the architecture's own pyconfig.h. The notes on the ABI concern GCC before 10.
        "CMAKE_CXX_FLAGS": f"-idirafter {root}/usr/include -Wno-psabi",
        "CMAKE_PREFIX_PATH": output_of(
            session, "python", "-c", "import site; print(*site.getsitepackages())"
        ),
        "Python_EXECUTABLE": python,
        "Python_INCLUDE_DIR": f"{root}/usr/include/python{version}",
        "CKMAP_PYTHON": "ON",
        "CKMAP_WARNINGS_AS_ERRORS": "ON",
    }
    session.run("cmake", "-S", ROOT, "-B", build, "-GNinja", *(f"-D{k}={v}" for k, v in defines.items()))
    session.run("cmake", "--build", build)
    shutil.rmtree(packages / "ckmap", ignore_errors=True)
    shutil.copytree(ROOT / "python", packages, ignore=shutil.ignore_patterns("*.so"), dirs_exist_ok=True)
    session.run("cmake", "--install", build, "--prefix", packages)
    environment = {"PYTHONPATH": str(packages), "OPENBLAS_NUM_THREADS": "1"}
    tests = session.posargs or ["tests/kernels"]
    session.run(python, "-m", "pytest", "-q", *tests, env=environment, external=True)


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
