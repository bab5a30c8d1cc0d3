"""Syntax as text that parses back equal. Brackets are in the tree, so none are added."""

from __future__ import annotations

from collections.abc import Iterable

from qdsl.ir.expressions import Column, Constant
from qdsl.ir.printing import show
from qdsl.syntax import tree
from qdsl.syntax.scripts import Statement


def written(node: tree.Syntax) -> str:
    match node:
        case Statement(value=value, target=target):
            text = f"{written(target)} <- {written(value)}" if target else written(value)
            return f"({text})" if node.shown else text
        case tree.Name(text=text, quoted=True):
            shown = show(Column(text))
            return shown if shown.startswith("`") else f"`{shown}`"
        case tree.Name():
            return node.text
        case tree.Number():
            return repr(node.value)
        case tree.Text():
            return show(Constant(node.value))
        case tree.Prefix():
            return node.operator + written(node.operand)
        case tree.Infix(operands=[first, *rest]):
            steps = zip(node.operators, rest, strict=True)
            return written(first) + "".join(f" {sign} {written(item)}" for sign, item in steps)
        case tree.Group():
            return f"({written(node.inner)})"
        case tree.Argument(value=value, name=name):
            return f"{name.text} {node.sign} {written(value)}" if name else written(value)
        case tree.Apply():
            return f"{node.function.text}({_listed(node.arguments)})"
        case tree.Bracketed():
            return node.bracket + _listed(node.arguments) + ("]" if node.bracket == "[" else "}")
        case tree.Member():
            return f"{written(node.owner)}${written(node.name)}"
        case tree.Index():
            places = ", ".join(written(each) if each else "" for each in node.arguments)
            return f"{written(node.owner)}[{places}]"
        case tree.Formula():
            left = f"{written(node.left)} " if node.left else ""
            options = f" | {_listed(node.options)}" if node.options else ""
            return f"{left}~ {written(node.right)}{options}"
    raise TypeError(f"{type(node).__name__} has no written form")


def _listed(nodes: Iterable[tree.Syntax]) -> str:
    return ", ".join(map(written, nodes))
