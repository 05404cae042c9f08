"""numba's cache notices edits to a kernel's own file only, so a kernel may use no other file's.

It would go on with the old constant or callee, while the Python around it used the new one.
"""

import ast
import re

import pytest

from conftest import ROOT

COMPILERS = re.compile(r"(\w+\.)?((inner_\w*)?kernel|n?jit|register_jitable|intrinsic|overload)\b")


class WithoutAnnotations(ast.NodeTransformer):
    """numba reads none of them."""

    def visit(self, node):
        for field in ("annotation", "returns"):
            if getattr(node, field, None):
                setattr(node, field, ast.Constant(None))
        return self.generic_visit(node)


def names(nodes, context):
    found = (part for node in nodes for part in ast.walk(node))
    return {n.id for n in found if isinstance(n, ast.Name) and isinstance(n.ctx, context)}


def reads(statement):
    """The module-level names that a statement reads."""
    if not isinstance(statement, ast.FunctionDef):
        return names([statement], ast.Load)
    arguments = {node.arg for node in ast.walk(statement.args) if isinstance(node, ast.arg)}
    own = arguments | names(statement.body, ast.Store)
    return (names(statement.body, ast.Load) - own) | names([statement.args], ast.Load)


def borrowed(source):
    """For each kernel, what it takes from the library's other files, however indirectly."""
    imported, uses, kernels = set(), {}, set()
    tree = WithoutAnnotations().visit(ast.parse(source))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("mlcm_core")):
            imported |= {alias.asname or alias.name for alias in node.names}
        elif isinstance(node, ast.Import):
            ours = [alias for alias in node.names if alias.name.startswith("mlcm_core")]
            imported |= {alias.asname or "mlcm_core" for alias in ours}
        elif isinstance(node, ast.FunctionDef):
            if any(COMPILERS.match(ast.unparse(decorator)) for decorator in node.decorator_list):
                kernels.add(node.name)
                uses[node.name] = reads(node)
        elif isinstance(node, ast.Call) and COMPILERS.fullmatch(ast.unparse(node.func)):
            kernels |= {name.id for name in node.args if isinstance(name, ast.Name)}
    for statement in tree.body:
        named = isinstance(statement, ast.FunctionDef | ast.ClassDef)
        for name in [statement.name] if named else names([statement], ast.Store):
            uses[name] = uses.get(name, set()) | reads(statement)
    found = {}
    for kernel in kernels & set(uses):
        reached = {kernel}
        while more := {used for name in reached for used in uses.get(name, ())} - reached:
            reached |= more
        found[kernel] = {name for name in reached & imported if not COMPILERS.fullmatch(name)}
    return found


def test_no_kernel_uses_a_constant_or_a_kernel_of_another_file():
    kernels = {
        f"{path.relative_to(ROOT)}: {kernel}": taken
        for path in (ROOT / "mlcm_core").rglob("*.py")
        for kernel, taken in borrowed(path.read_text(encoding="utf-8")).items()
    }
    assert len(kernels) > 50
    assert {kernel: taken for kernel, taken in kernels.items() if taken} == {}


@pytest.mark.parametrize(
    ("source", "taken"),
    [
        ("@kernel\ndef f(x): return x + BETA", {"BETA"}),
        ("@inner_kernel\ndef f(x): return step(x)", {"step"}),
        ("@numba.njit(cache=True)\ndef f(x): return other.BETA", {"other"}),
        ("TOP = 1 + BETA\nLIMITS = (0, TOP)\n@kernel\ndef f(x): return LIMITS[1]", {"BETA"}),
        ("def f(x): return x + BETA\nfast = kernel(f)", {"BETA"}),
        ("@kernel\ndef f(x, top=BETA): return top", {"BETA"}),
        ("@kernel\ndef f(x: Floats, step: Floats) -> Floats: return x + step", set()),
    ],
)
def test_each_way_to_borrow_is_found(source, taken):
    imports = "from mlcm_core.other import BETA, Floats, step\nfrom . import other\n"
    assert borrowed(imports + source) == {"f": taken}
