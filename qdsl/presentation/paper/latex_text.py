"""A name as LaTeX that compiles in any engine, with no package."""

import unicodedata

from qdsl.presentation.words import printable

_TEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: "{" + character + "}" for character in "[]*-'"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"`": r"\textasciigrave{}", '"': r"\texttt{\char34}", "−": "$-$"},
    **{"≤": r"$\leq$", "≥": r"$\geq$", "≠": r"$\neq$", "∞": r"$\infty$"},
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"  # with a command in LaTeX
_LOOK_ALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)) | {"ς": r"$\varsigma$"}
_IN_EVERY_FONT = "ßæÆøØœŒłŁı°±µ×÷£€¥§©®·¹²³¼½¾–—‘’“”…‰"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"

# The character itself where the engine or the document's fonts have it, and else a substitute.
EITHER = (
    r"\providecommand{\qdslchar}[2]{\ifnum0\ifdefined\Umathchar1\fi"
    r"\ifcsname u8:\detokenize{#1}\endcsname\ifcsname\encodingdefault\string\k\endcsname1\fi\fi"
    r">0 #1\else#2\fi}"
)


def escaped(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def _character(character: str) -> str:
    if (spelled := _spelled(character)) is not None:
        return spelled
    kind, parts = unicodedata.decomposition(character), unicodedata.normalize("NFKD", character)
    bare = "".join(_spelled(part) or "" for part in parts)
    if bare and kind.startswith(("<sub>", "<super>")):
        return rf"\text{kind[1 : kind.index('>')]}script{{{bare}}}"
    return rf"\qdslchar{{{character}}}{{{bare or f'(U+{ord(character):04X})'}}}"


def _spelled(character: str) -> str | None:
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA").lower()
        return f"$\\{name.title() if character.isupper() else name}$"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    accented = "À" <= character <= "ž" and letter.isascii() and marks[0] in _ACCENTS
    plain = character.isascii() or accented or character in _IN_EVERY_FONT
    return (_TEX | _LOOK_ALIKES).get(character, character if plain else None)
