"""The parts of the package depend on each other one way."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import shiftnmfk_mpi

ROOT = Path(shiftnmfk_mpi.__file__).parent


def imports_by_part():
    """Those inside functions count too."""
    parts = {path.stem: set() for path in ROOT.iterdir()}
    for path in ROOT.rglob("*.py"):
        steps = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                module = resolve_name(
                    "." * node.level + (node.module or ""), ".".join([ROOT.name, *steps[:-1]])
                )
                used = {f"{module}.{each.name}".split(".")[1] for each in node.names}
                parts[steps[0]] |= used & set(parts) - {steps[0]}
    return parts


def test_no_parts_import_each_other_in_a_circle():
    order = list(TopologicalSorter(imports_by_part()).static_order())
    assert order.index("solver") < order.index("events") < order.index("job") < order.index("cli")


def test_the_factorisation_and_its_count_know_neither_the_scan_nor_files():
    parts = imports_by_part()
    assert "solver" in parts["analysis"] and not parts["support"]
    assert not (parts["solver"] | parts["analysis"]) & {"events", "reading", "recordings", "output", "job"}
