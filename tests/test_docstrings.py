import ast
import re
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "emgvision"


def undocumented_arguments(path):
    """Give each public function of `path` whose docstring does not name all its arguments, with those."""
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("_") and node.name != "command":  # has --help
            text = ast.get_docstring(node) or ""
            names = [one.arg for one in ast.iter_child_nodes(node.args) if isinstance(one, ast.arg)]
            lacking = [name for name in names if not re.search(rf"`{name}`|^ +{name}:", text, re.MULTILINE)]
            if lacking or not text:
                yield f"{path.relative_to(PACKAGE)}: {node.name}", lacking


def test_every_public_function_documents_each_argument():
    assert dict(found for path in PACKAGE.rglob("*.py") for found in undocumented_arguments(path)) == {}
