"""The rules for readable source that a program can check."""

import ast
from collections import defaultdict

import pytest

from tests.support.processes import ROOT

SOURCES = {
    str(path.relative_to(ROOT)): ast.parse(path.read_text())
    for package in ("adserver", "exchange_mock")
    for path in sorted((ROOT / package).rglob("*.py"))
}
CLASSES = [
    (name, node)
    for name, tree in SOURCES.items()
    for node in ast.walk(tree)
    if isinstance(node, ast.ClassDef)
]
FUNCTIONS = ast.FunctionDef, ast.AsyncFunctionDef


def inherited_methods(definition):
    """The methods of a class's bases in this project, whose docstrings serve for its own."""
    bases = {ast.unparse(base).partition("[")[0] for base in definition.bases}
    for _, other in CLASSES:
        if other.name in bases:
            yield from (node.name for node in other.body if isinstance(node, FUNCTIONS))
            yield from inherited_methods(other)


def needing_docstrings(tree):
    yield tree
    for node in tree.body:
        if isinstance(node, FUNCTIONS) and not node.name.startswith("_"):
            yield node
        if isinstance(node, ast.ClassDef):
            yield node
            if node.name.startswith("_") or "Protocol" in map(ast.unparse, node.bases):
                continue
            inherited = set(inherited_methods(node))
            for method in node.body:
                is_public = isinstance(method, FUNCTIONS) and not method.name.startswith("_")
                if is_public and method.name not in inherited:
                    yield method


def is_joint(node):
    """`a, b = x, y`, unless it swaps, as in `a, b = b, a` or `old, self.new = self.new, []`."""
    if not isinstance(node, ast.Assign):
        return False
    if not (isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple)):
        return False
    return set(map(ast.unparse, node.targets[0].elts)).isdisjoint(map(ast.unparse, node.value.elts))


@pytest.mark.parametrize("package", sorted({name.rpartition("/")[0] for name in SOURCES}))
def test_things_say_what_they_are_and_a_line_holds_one_thought(package):
    faults = []
    for name, tree in SOURCES.items():
        if name.rpartition("/")[0] == package:
            for node in needing_docstrings(tree):
                if not ast.get_docstring(node):
                    faults.append(f"{name}: {getattr(node, 'name', 'the module')} has no docstring")
            for node in filter(is_joint, ast.walk(tree)):
                faults.append(f"{name}:{node.lineno}: assigns several things at once")
    assert not faults, "\n".join(faults)


def test_one_class_name_means_one_class():
    homes = defaultdict(list)
    for name, node in CLASSES:
        homes[node.name.lstrip("_")].append(name)
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}
