"""Write reference.md from the docstrings of the public names.

The sources are parsed, not imported, so the page does not depend on which extras are installed.
"""

from __future__ import annotations

import ast
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "reference.md"
# Each package, with the page that explains it.
PACKAGES = {
    "ancg_bridge": "solver",
    "ancg_casadi": "casadi",
    "ancg_pyomo": "pyomo",
    "ancg_jax": "jax",
    "ancg_torch": "torch",
    "ancg_cyipopt": "cyipopt",
    "ancg_ampl": "ampl",
    "ancg_cutest": "cutest",
    "cutest_runs": "runner",
    "cutest_runs.report": "report",
}
_WIDTH = 100
# As in "max_iter, max_time: limits" and "hessian(x, y): second derivatives".
_NAME = r"\w+(?:\([\w, ]*\))?"
_ARGUMENT = re.compile(rf"({_NAME}(?:, {_NAME})*): (.*)")


def _path(module: str) -> Path:
    stems = [root.joinpath(*module.split(".")) for root in (ROOT, ROOT / "adapters")]
    paths = [path for stem in stems for path in (stem / "__init__.py", stem.with_suffix(".py"))]
    return next(path for path in paths if path.is_file())


def _statements(module: str) -> Iterator[ast.stmt]:
    """With those under `if TYPE_CHECKING`, where the lazy imports are declared."""
    for node in ast.parse(_path(module).read_text(encoding="utf-8")).body:
        yield from node.body if isinstance(node, ast.If) else [node]


def _defined(node: ast.stmt) -> str | None:
    match node:
        case (
            ast.FunctionDef(name=name)
            | ast.ClassDef(name=name)
            | ast.Assign(targets=[ast.Name(id=name)])
            | ast.AnnAssign(target=ast.Name(id=name))
        ):
            return name
    return None


def _definition(module: str, name: str) -> ast.stmt:
    for node in _statements(module):
        if _defined(node) == name:
            return node
        if isinstance(node, ast.ImportFrom) and name in (alias.name for alias in node.names):
            parts = [*module.split("."), *["__init__"] * (_path(module).stem == "__init__")]
            return _definition(".".join([*parts[: -node.level], node.module or ""]), name)
    raise LookupError(f"{module} does not define {name}")


def _prose(node: ast.FunctionDef | ast.ClassDef) -> str:
    """The docstring, with the lines that describe arguments as a list."""
    lines, in_list = [""], False
    for line in (ast.get_docstring(node) or "").splitlines():
        if (not lines[-1] or lines[-1].endswith(".")) and not line.startswith(" "):
            argument = _ARGUMENT.fullmatch(line)
            lines += [""] * bool(line and lines[-1] and in_list != bool(argument))
            line, in_list = (
                f"- `{argument[1]}`: {argument[2]}" if argument else line,
                bool(argument),
            )
        lines.append(line)
    return "\n".join(lines[1:])


def _parameters(function: ast.FunctionDef, is_method: bool) -> str:
    for argument in ast.walk(function.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    if is_method and "staticmethod" not in map(ast.unparse, function.decorator_list):
        del function.args.args[0]
    return ast.unparse(function.args)


def _signature(name: str, parameters: str) -> str:
    lines = textwrap.wrap(f"{name}({parameters})", _WIDTH, subsequent_indent="    ")
    return "\n".join(["```text", *lines, "```"])


def _class(node: ast.ClassDef) -> Iterator[str]:
    methods = {f.name: f for f in node.body if isinstance(f, ast.FunctionDef)}
    if "__init__" in methods:
        yield _signature(node.name, _parameters(methods["__init__"], True))
    yield _prose(node)
    fields = [ast.unparse(f.target) for f in node.body if isinstance(f, ast.AnnAssign)]
    if "__init__" not in methods and (fields := [f for f in fields if not f.startswith("_")]):
        yield textwrap.fill(f"Fields: {', '.join(f'`{field}`' for field in fields)}.", _WIDTH)
    for name, method in methods.items():
        if not name.startswith("_") and ast.get_docstring(method):
            is_property = any("property" in ast.unparse(d) for d in method.decorator_list)
            call = "" if is_property else f"({_parameters(method, True)})"
            yield f"**`{node.name}.{name}{call}`**"
            yield _prose(method)


def _package(package: str, page: str) -> Iterator[str]:
    listing = _definition(package, "__all__")
    assert isinstance(listing, ast.Assign)
    names, constants = ast.literal_eval(listing.value), []
    yield f"## {package}"
    yield f"Explained in [{page}.md]({page}.md)."
    for name in names:
        node = _definition(package, name)
        if not isinstance(node, ast.FunctionDef | ast.ClassDef):
            constants.append(f"`{name}`")
            continue
        if not ast.get_docstring(node):
            raise ValueError(f"{package}.{name} is public, and has no docstring")
        yield f"### `{package}.{name}`"
        if isinstance(node, ast.ClassDef):
            yield from _class(node)
        else:
            yield from (_signature(name, _parameters(node, False)), _prose(node))
    if constants:
        yield from (f"### Constants of {package}", f"{', '.join(constants)}.")


def reference() -> str:
    links = ", ".join(f"[{name}](#{name.replace('.', '')})" for name in PACKAGES)
    parts = ["# Reference", "The public names, made from their docstrings by `make reference`."]
    parts.append(textwrap.fill(f"{links}.", _WIDTH))
    parts += [part for package, page in PACKAGES.items() for part in _package(package, page)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
