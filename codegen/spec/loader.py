"""Running a spec file, and saying which of its lines an error comes from."""

import ast
import codecs
import importlib
import io
import sys
import tokenize
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from codegen.errors import ProblemError
from codegen.spec.problem import Problem

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HINTS = {
    "Cannot convert expression to float": (
        "Use SymPy's functions on symbols, not math's: sympy.sin(x)."
    ),
    "loop of ufunc": "Use SymPy's functions on symbols, not NumPy's: sympy.sin(x).",
    "cannot determine truth value": "Join conditions with &, | and ~, each in brackets, and "
    "write Max, Min or Piecewise for max, min or if.",
    "unsupported operand type(s) for ^": "Write powers with **.",
}


class Spec:
    """A spec file. `notices` says what had to be assumed in reading it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notices: list[str] = []
        try:
            text = self._decode(path.read_bytes())
        except OSError as error:
            raise ProblemError(f"Cannot read the spec {path}: {error.strerror}.") from None
        except (UnicodeError, LookupError) as error:
            raise ProblemError(
                f"Cannot decode the spec {path}: {error}. Save it as UTF-8."
            ) from None
        self._text = text.replace("\r\n", "\n").replace("\r", "\n")

    def run(self) -> Problem:
        """Execute the file and return its `problem`."""
        module = ModuleType("__spec__")
        module.__file__ = str(self.path.absolute())
        try:
            with _importing_beside(self.path, module):
                exec(
                    compile(self._text, module.__file__, "exec", dont_inherit=True), module.__dict__
                )
        except SyntaxError as error:
            if error.filename in (None, module.__file__):
                raise self._at(error.lineno, f"Syntax error: {error.msg}.") from None
            raise self._explain(error) from None
        except (Exception, SystemExit) as error:
            raise self._explain(error) from None
        problem = getattr(module, "problem", None)
        if not isinstance(problem, Problem):
            found = (
                "defines no `problem`"
                if problem is None
                else f"has a `problem` of type {type(problem).__name__}"
            )
            raise self._at(self._line_of(None), f"The spec {found}. Write problem = Problem(...).")
        return problem

    def locate(self, error: ProblemError) -> ProblemError:
        """The error, with the line of the argument that it blames."""
        return self._at(self._line_of(error.argument), str(error)) if error.argument else error

    def _decode(self, data: bytes) -> str:
        for mark, encoding in _MARKS.items():
            if data.startswith(mark):
                return data.decode(encoding)
        if 4 * data.count(0) > len(data):  # UTF-16 without a mark
            return data.decode(
                "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
            )
        try:
            return data.decode(tokenize.detect_encoding(io.BytesIO(data).readline)[0])
        except (SyntaxError, UnicodeDecodeError):
            self.notices.append(
                f"{self.path.name} is not UTF-8, so it was read as Windows-1252. If names look "
                "wrong, save it as UTF-8 or begin it with a line such as `# coding: cp1253`."
            )
            # Latin-1 takes the five bytes that Windows-1252 leaves undefined.
            return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in data)

    def _explain(self, error: BaseException) -> ProblemError:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename == str(self.path.absolute())]
        line = own[-1].lineno if own else None
        if isinstance(error, ProblemError):
            if error.argument and frames and any(f.filename.endswith("problem.py") for f in frames):
                line = self._line_of(error.argument, line) or line
            return self._at(line, str(error))
        hints = [hint for sign, hint in _HINTS.items() if sign in str(error)]
        return self._at(
            line, " ".join([f"{type(error).__name__}: {str(error).strip().rstrip('.')}.", *hints])
        )

    def _line_of(self, argument: str | None, near: int | None = None) -> int | None:
        """The line of that argument in the call of `Problem` that starts at `near`, or the last."""
        calls = [
            node
            for node in ast.walk(ast.parse(self._text))
            if isinstance(node, ast.Call)
            and ast.unparse(node.func).endswith("Problem")
            and near in (None, node.lineno)
        ]
        if not calls:
            return None
        call = max(calls, key=lambda node: node.lineno)
        order = ("domain", "F", "theta", "exact", "f", "g", "initial", "parameters", "name")
        given: dict[str | None, ast.expr] = dict(zip(order, call.args, strict=False))
        given |= {keyword.arg: keyword.value for keyword in call.keywords if keyword.arg}
        instead = "exact" if argument == "g" else "equation"  # from which it was derived or read
        return given.get(argument, given.get(instead, call)).lineno

    def _at(self, line: int | None, message: str) -> ProblemError:
        lines = self._text.split("\n")
        if not line or line > len(lines):
            return ProblemError(f"{self.path}: {message}")
        return ProblemError(f"{self.path}, line {line}: {message}\n    {lines[line - 1].strip()}")


@contextmanager
def _importing_beside(path: Path, module: ModuleType) -> Iterator[None]:
    """Let the spec import its neighbours, and forget them after, so that edits are seen."""
    folder = path.resolve().parent
    before, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.modules[module.__name__], sys.dont_write_bytecode = module, True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = wrote_bytecode
        for name in set(sys.modules) - before:
            top = name.partition(".")[0]
            if top not in before and (top == module.__name__ or (folder / f"{top}.py").exists()):
                del sys.modules[name]
