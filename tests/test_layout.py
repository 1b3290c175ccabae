"""The package shows its plan: imports that go one way, and tests that mirror it."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import wearline as wl

PACKAGE = Path(wl.__file__).parent
MODULES = {
    ".".join(x.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): x
    for x in PACKAGE.rglob("*.py")
}


def imports(node):
    """Those inside functions too, but not those that only a type checker reads."""
    if isinstance(node, ast.ImportFrom):
        for name in node.names:
            yield own if (own := f"{node.module}.{name.name}") in MODULES else node.module
    elif not (isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def test_no_imports_go_round_in_a_circle():
    graph = {
        name: MODULES.keys() & imports(ast.parse(path.read_bytes()))
        for name, path in MODULES.items()
    }
    assert "wearline.core._errors" in graph["wearline.inference._fit"]
    TopologicalSorter(graph).prepare()


def test_the_folders_of_the_tests_are_those_of_the_package():
    here = Path(__file__).parent
    for path in here.rglob("test_*.py"):
        assert (PACKAGE / path.parent.relative_to(here)).is_dir(), path
