"""Finding the C compiler, learning what it accepts, and running it."""

import functools
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

from codegen.errors import BuildError

# Neither -fno-* flag changes a value. They let sqrt and selections vectorise.
FLAGS = ("-O3", "-fPIC", "-shared", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast")
LINK_FLAGS = ("-undefined", "dynamic_lookup") if sys.platform == "darwin" else ("-lm",)

# Flags used where the compiler takes them, each with what is lost where it does not.
OPTIONAL_FLAGS = {
    "-fopenmp": "The compiler rejects -fopenmp, so this is a serial build. "
    "For threads, set CC to a compiler with OpenMP, such as GCC.",
    "-march=native": "The compiler rejects -march=native, so the kernels do not use this "
    "processor's widest SIMD instructions.",
    "-mprefer-vector-width=512": "",
}

# Read here, because sysconfig's first use is not safe on threads.
_ABI, _HEADERS = sysconfig.get_config_var("SOABI"), sysconfig.get_path("include")

_PROBE = """
#ifdef _OPENMP
#include <omp.h>
int probe(void) { return omp_get_max_threads(); }
#else
int probe(void) { return 1; }
#endif
"""
_INSTALL = (
    "Install GCC or Clang with Python's headers (Debian, Ubuntu: apt install gcc python3-dev; "
    "Fedora: dnf install gcc python3-devel; macOS: xcode-select --install), or set CC to one."
)


@dataclass(frozen=True)
class Compiler:
    """A C compiler, with the user's own `CFLAGS`."""

    command: tuple[str, ...]
    version: str
    user_flags: tuple[str, ...]

    def identity(self) -> str:
        """Everything besides the source that decides what a binary is."""
        import Cython

        flags = FLAGS, tuple(OPTIONAL_FLAGS), LINK_FLAGS
        return repr((self, flags, _ABI, Cython.__version__, cpu_features()))

    def build(self, source: Path, binary: Path) -> list[str]:
        """Turn a .pyx file into a shared library. Returns notices of what had to be left out."""
        folder = source.parent
        _run("Cython", [sys.executable, "-m", "cython", "-3", source.name], folder)
        accepted = [flag for flag in OPTIONAL_FLAGS if self._accepts(flag, folder)]
        headers = f"-I{_HEADERS}"
        files = [source.with_suffix(".c").name, "-o", str(binary)]
        flags = [*FLAGS, *accepted, *self.user_flags, headers]
        _run("The C compiler", [*self.command, *flags, *files, *LINK_FLAGS], folder)
        return [loss for flag, loss in OPTIONAL_FLAGS.items() if loss and flag not in accepted]

    def _accepts(self, flag: str, folder: Path) -> bool:
        (folder / "probe.c").write_text(_PROBE)
        command = [*self.command, "-fPIC", "-shared", "-Werror", flag, "probe.c", "-o", "probe"]
        return subprocess.run(command, cwd=folder, capture_output=True).returncode == 0


def find_compiler() -> Compiler:
    """The compiler that `CC` names, or else the first usual one on the path."""
    return _find(*(os.environ.get(name, "") for name in ("CC", "CFLAGS", "PATH")))


@functools.cache
def _find(chosen: str, user_flags: str, path: str) -> Compiler:
    flags = tuple(shlex.split(user_flags))
    if unsafe := {"-ffast-math", "-Ofast", "-funsafe-math-optimizations"}.intersection(flags):
        raise BuildError(f"CFLAGS holds {min(unsafe)}, which would break the kernels. Remove it.")
    for candidate in [chosen] if chosen.strip() else ["gcc", "cc", "clang"]:
        program, *arguments = [candidate] if os.path.isfile(candidate) else shlex.split(candidate)
        if found := shutil.which(program, path=path):
            command = (os.path.abspath(found), *arguments)
            answer = subprocess.run([*command, "--version"], capture_output=True, text=True)
            return Compiler(command, answer.stdout, flags)
    raise BuildError(f"No C compiler was found{f' at CC={chosen}' if chosen else ''}. {_INSTALL}")


@functools.cache
def cpu_features() -> str:
    """The processor's instruction sets, on which a -march=native binary depends."""
    if sys.platform == "darwin":
        command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
        return subprocess.run(command, capture_output=True, text=True).stdout
    try:
        with open("/proc/cpuinfo") as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return f"{platform.machine()} {platform.node()}"


def _run(tool: str, command: list[str], folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode != 0:
        output = (done.stdout + done.stderr).strip()[-3000:]
        advice = "" if tool == "Cython" else f"\n{_INSTALL}"
        raise BuildError(f"{tool} failed: {shlex.join(command)}\n{output}{advice}")
