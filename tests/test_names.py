"""A class's name says which one it is, wherever it is read."""

import ast
from collections import Counter
from pathlib import Path

import hyptest


def test_no_two_classes_share_a_name():
    modules = [ast.parse(path.read_text("utf-8")) for path in Path(hyptest.__file__).parent.rglob("*.py")]
    classes = [node for module in modules for node in module.body if isinstance(node, ast.ClassDef)]
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert len(counts) > 100
    assert [name for name, count in counts.items() if count > 1] == []
