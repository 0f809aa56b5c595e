"""Rewrites Python modules so that they hold every mutant, each behind a switch."""

import ast
import copy

from mutation import in_sql

SWAPS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.FloorDiv: ast.Mult,
    ast.Pow: ast.Mult,
    ast.And: ast.Or,
    ast.Or: ast.And,
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
}
CALLS = {"min": "max", "max": "min", "floor": "ceil", "ceil": "floor", "any": "all", "all": "any"}


def mutated(node):
    """Gives the expression with one change at its top, or None."""
    other = copy.deepcopy(node)
    match other:
        case ast.Constant(value=bool()):
            other.value = not other.value
        case ast.Constant(value=int()):
            other.value += 1
        case ast.Constant(value=float()):
            other.value = other.value * (1e3 if abs(other.value) < 1e-5 else 1.25) or 1.0
        case ast.BinOp() | ast.BoolOp() if type(other.op) in SWAPS:
            other.op = SWAPS[type(other.op)]()
        case ast.Compare(ops=[first, *_]) if type(first) in SWAPS:
            other.ops[0] = SWAPS[type(first)]()
        case ast.UnaryOp(op=ast.Not() | ast.Invert()):
            return other.operand
        case ast.Call(func=ast.Name(id=name)) if name in CALLS:
            other.func.id = CALLS[name]
        case ast.Call(func=ast.Attribute(attr=name)) if name in CALLS:
            other.func.attr = CALLS[name]
        case _:
            return None
    return other


class Switching(ast.NodeTransformer):
    """The bodies of functions change, and not their messages or types.

    In a module that `writes_sql`, so do its strings and its constants.
    """

    def __init__(self, name, text, mutants, writes_sql):
        self.name, self.lines, self.mutants = name, text.splitlines(), mutants
        self.writes_sql, self.depth = writes_sql, int(writes_sql)

    def switch(self, node, what):
        line = self.lines[node.lineno - 1].strip()
        self.mutants.append(f"{self.name}:{node.lineno}: {what} at {node.col_offset} in `{line}`")
        return ast.parse(f"mutant_is_on({len(self.mutants) - 1})", mode="eval").body

    def visit(self, node):
        if isinstance(node, ast.FunctionDef):
            self.depth += 1
            node.body = [self.visit(each) for each in node.body]
            self.depth -= 1
            return node
        is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        if is_docstring or isinstance(node, ast.Assert):
            return node
        if isinstance(node, ast.JoinedStr) or isinstance(getattr(node, "value", None), str):
            return self.with_sql_mutants(node) if self.writes_sql else node
        if isinstance(node, ast.AnnAssign):
            node.value = node.value and self.visit(node.value)
            return node
        if self.depth and isinstance(node, ast.expr) and (other := mutated(node)) is not None:
            test = self.switch(node, f"`{ast.unparse(other)[:70]}`")
            return ast.IfExp(test, other, self.generic_visit(node))
        if self.depth and is_droppable(node):
            test = self.switch(node, "dropped")
            kept = node if isinstance(node, ast.Raise) else self.generic_visit(node)
            return ast.If(test, [ast.Pass()], [kept])
        return self.generic_visit(node)

    def with_sql_mutants(self, node):
        others = [(what, copy.deepcopy(other)) for what, other in in_sql.mutated(node)]
        for part in getattr(node, "values", []):
            if isinstance(part, ast.FormattedValue):
                part.value = self.visit(part.value)
        switched = node
        for what, other in others:
            switched = ast.IfExp(self.switch(node, what), other, switched)
        return switched


def is_droppable(node):
    """Without a plain assignment there would only be a NameError."""
    if isinstance(node, ast.Assign):
        return not isinstance(node.targets[0], ast.Name | ast.Tuple)
    is_call = isinstance(node, ast.Expr) and isinstance(node.value, ast.Call)
    return is_call or isinstance(node, ast.AugAssign | ast.Raise)


def compiled(path, name, mutants, writes_sql):
    """Gives the module's code, and code that sets its mutable constants again."""
    text = path.read_text()
    tree = Switching(name, text, mutants, writes_sql).visit(ast.parse(text))
    constants = [x for x in tree.body if writes_sql and isinstance(x, ast.Assign)]
    trees = ast.fix_missing_locations(tree), ast.Module(constants, [])
    return [compile(each, path, "exec") for each in trees]
