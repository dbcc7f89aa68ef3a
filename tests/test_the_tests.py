"""A test's data may not depend on which tests ran before it."""

import ast

from helpers import ROOT


def is_a_generator(statement):
    is_a_call = isinstance(statement, ast.Assign) and isinstance(statement.value, ast.Call)
    return is_a_call and ast.unparse(statement.value.func).endswith("default_rng")


def test_no_function_draws_from_its_modules_generator():
    drawing = []
    for path in sorted((ROOT / "tests").rglob("*.py")):
        tree = ast.parse(path.read_text())
        shared = {ast.unparse(x.targets[0]) for x in tree.body if is_a_generator(x)}
        drawing += [
            f"{path.name}: {function.name}"
            for function in ast.walk(tree)
            if isinstance(function, ast.FunctionDef)
            for statement in function.body
            for node in ast.walk(statement)
            if isinstance(node, ast.Attribute | ast.Call)
            for used in ([node.value] if isinstance(node, ast.Attribute) else node.args)
            if isinstance(used, ast.Name) and used.id in shared
        ]
    assert drawing == []
