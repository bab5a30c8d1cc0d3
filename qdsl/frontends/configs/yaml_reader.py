"""YAML, read as plain values only, and inspected before any alias is expanded."""

from __future__ import annotations

import re
from itertools import count

import yaml

from qdsl.arguments import INFERENCE, READING, RESULTS, SCORING
from qdsl.errors import QdslError
from qdsl.frontends.configs.located import Document, Keys
from qdsl.ir.limits import MAX_DEPTH
from qdsl.syntax.options import COLUMN_OPTIONS

_MOST_VALUES = 200_000  # with every alias expanded
_TAG = "tag:yaml.org,2002:"
_PLAIN = {_TAG + kind for kind in ("str", "int", "float", "bool", "null", "seq", "map")}
_WORDS = {_TAG + kind for kind in ("timestamp", "value")}  # a date, or `=`, is text here
# Under these keys stand names and codes, so `no` is not false there and `012` is not ten.
_AS_WRITTEN = {
    *(
        name
        for name, each in (INFERENCE | READING | RESULTS | SCORING).items()
        if each.metavar in ("COLUMN", "TERM", "INPUT", "TEXT")
    ),
    *COLUMN_OPTIONS,
    *("anova", "by", "data", "id", "models", "output", "sets", "table"),
}


def read_yaml(document: Document) -> None:
    try:
        loader = yaml.SafeLoader(document.text)
        root = loader.get_single_node()
        if root is not None:
            _Inspector(document).visit(root, ())
            document.content = loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        hint = (
            "indent with spaces, and put quotes around text that holds `: ` or starts with a sign"
        )
        span = document.at(mark.index if mark else 0)
        raise document.mistake(f"this is not YAML: {error.problem}", span, hint) from None
    except yaml.reader.ReaderError as error:
        span = document.at(error.position)
        raise QdslError(f"this is not YAML: {error.reason}", span, "delete it") from None
    except (KeyError, IndexError):  # from a value that does not suit its tag, as in `!!bool 3`
        raise QdslError(f"{document.file} has a value that does not suit its `!!` tag") from None


def _is_text(node: yaml.ScalarNode, keys: Keys) -> bool:
    """Whether YAML would take for a number, a truth or nothing what the user meant as text."""
    kind = node.tag.removeprefix(_TAG)
    names = [key for key in keys[2 * (keys[:1] == ("models",)) :] if isinstance(key, str)]
    if not names or kind not in ("int", "float", "bool", "null"):
        return False
    if kind == "null":  # it removes an option, but in a list it is a spelling
        return isinstance(keys[-1], int) and names[-1] in _AS_WRITTEN and "vary" not in names
    if names[-1] in ("sheet", "folds"):  # a name, or a plain number
        return not re.fullmatch(r"[1-9]\d*", node.value)
    return names[-1] in _AS_WRITTEN or "sets" in names or ":" in node.value


class _Inspector:
    def __init__(self, document: Document) -> None:
        self._document, self._seen = document, count(1)

    def visit(self, node: yaml.Node, keys: Keys) -> None:
        document, start = self._document, node.start_mark.index
        if next(self._seen) > _MOST_VALUES:
            message = f"with its aliases expanded, the file has more than {_MOST_VALUES:,} values"
            raise QdslError(message, document.span(*keys[:1]), "use fewer aliases")
        if len(keys) > MAX_DEPTH:
            raise document.too_deep(start)
        if node.tag in _WORDS or (isinstance(node, yaml.ScalarNode) and _is_text(node, keys)):
            node.tag = _TAG + "str"
        elif node.tag == _TAG + "int" and keys[-1:] != ("seed",):  # any seed is as good as another
            node.value = re.sub(r"^([-+]?)0+(?=\d+$)", r"\1", node.value)  # not octal
        if node.tag not in _PLAIN:
            hint = "a config holds only text, numbers, true and false, lists and keys"
            raise QdslError(f"the tag `{node.tag}` is not allowed", document.at(start), hint)
        if isinstance(node, yaml.SequenceNode):
            for index, item in enumerate(node.value):
                self.visit(item, (*keys, index))
        elif isinstance(node, yaml.MappingNode):
            self._visit_pairs(node.value, keys)

    def _visit_pairs(self, pairs: list[tuple[yaml.Node, yaml.Node]], keys: Keys) -> None:
        document, names = self._document, set()
        for key, value in pairs:
            start, end = key.start_mark.index, key.end_mark.index
            if not isinstance(key, yaml.ScalarNode):
                raise QdslError("a key must be a word", document.at(start))
            if key.value in names:
                raise document.repeated(key.value, start, end)
            names.add(key.value)
            if key.tag != _TAG + "merge":
                key.tag = _TAG + "str"  # a model may be named `2020` or `no`
            document.places[*keys, key.value] = (start, max(end, value.end_mark.index))
            self.visit(value, (*keys, key.value))
