"""Finding the C compiler, learning what it accepts, and running it."""

import functools
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from pathlib import Path

from codegen.errors import BuildError
from codegen.toolchain.folders import cache_folder
from codegen.toolchain.translator import translate

FLAGS = (
    *("-O3", "-fPIC", "-shared", "-ffp-contract=fast"),
    *("-fno-math-errno", "-fno-trapping-math"),  # change no value; sqrt and selections vectorise
    "-fvisibility=default",  # ctypes finds the functions by name
)
LINK_FLAGS = ("-undefined", "dynamic_lookup") if sys.platform == "darwin" else ("-lm", "-pthread")

# Flags used where the compiler takes them, each with what is lost where it does not.
OPTIONAL_FLAGS = {
    "-march=native": "The compiler rejects -march=native, so the kernels do not use this "
    "processor's widest SIMD instructions.",
    "-mprefer-vector-width=512": "",
    "--param=max-tree-if-conversion-phi-args=64": "",  # or GCC leaves nested choices scalar
}

# Read here, because sysconfig's first use is not safe on threads.
_ABI, _HEADERS = sysconfig.get_config_var("SOABI"), sysconfig.get_path("include")

# Built with the library's own command. Some unsafe flag gets each line wrong, however it is spelt.
_ARITHMETIC = """
int main(void) {
    volatile double given[] = {0.3, 6755399441055744.0, 0.0, 49.0, 1e-300};
    double x = given[0], rounder = given[1], zero = given[2], nan = zero / given[2];
    if ((x + rounder) - rounder != 0.0) return 1;
    if (nan == nan) return 2;
    if (given[3] / 49.0 != 1.0) return 3;
    if (given[4] * 1e-10 == 0.0) return 4;
    return 0;
}
"""
_FAULTS = {
    1: "reorders sums",
    2: "ignores NaN",
    3: "rounds quotients twice",
    4: "drops tiny numbers",
}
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
        command, accepted = _probed(self)
        if not translate(source):
            _run("Cython", [sys.executable, "-m", "cython", "-3", source.name], folder)
        files = [source.with_suffix(".c").name, "-o", str(binary)]
        _run("The C compiler", [*command, *files, *LINK_FLAGS], folder)
        return [loss for flag, loss in OPTIONAL_FLAGS.items() if loss and flag not in accepted]

    def require_arithmetic(self, command: list[str], folder: Path) -> None:
        """In a process of its own, since loading a fast-math library can change this one's mode."""
        _run("The C compiler", [*command, "probe.c", "-o", "probe"], folder)
        try:
            fault = subprocess.run([folder / "probe"], capture_output=True).returncode
        except OSError:  # the folder lets nothing run, as loading the library will report
            return
        if fault in _FAULTS:
            raise BuildError(
                f"{shlex.join([*self.command, *self.user_flags])} builds code that "
                f"{_FAULTS[fault]}, which breaks the kernels. Take fast-math flags out of CC and "
                "CFLAGS."
            )


@functools.cache
def _probed(compiler: Compiler) -> tuple[list[str], list[str]]:
    """The command that builds a library, and the optional flags in it."""

    def accepts(flag: str) -> bool:
        command = [*compiler.command, "-Werror", flag, "-c", "probe.c"]
        return subprocess.run(command, cwd=folder, capture_output=True).returncode == 0

    with tempfile.TemporaryDirectory(dir=cache_folder()) as folder:
        Path(folder, "probe.c").write_text(_ARITHMETIC)
        accepted = list(filter(accepts, OPTIONAL_FLAGS))
        # Ours come last and so prevail: Conda sets -O2 and the oldest processor for everything.
        command = [*compiler.command, *compiler.user_flags, *FLAGS, *accepted, f"-I{_HEADERS}"]
        compiler.require_arithmetic([flag for flag in command if flag != "-shared"], Path(folder))
    return command, accepted


def find_compiler() -> Compiler:
    """The compiler that `CC` names, or else the first usual one on the path."""
    return _find(*(os.environ.get(name, "") for name in ("CC", "CFLAGS", "PATH")))


@functools.cache
def _find(chosen: str, user_flags: str, path: str) -> Compiler:
    flags = tuple(shlex.split(user_flags))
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
