"""Bytes to text.

No detector serves alone, since a table has so few words: charset-normalizer misreads valid UTF-8
such as `IL-1β`, and both it and chardet take a Western `âge` or `España` for another script.
"""

from __future__ import annotations

import json
import re

from qdsl.errors import QdslError, warn
from qdsl.files.options import spelled
from qdsl.files.source import FilePath, read_bytes

_WINDOWS_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 936, 949, 950)]
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,30}")
# What other code pages look like when read as Western: runs of accents, or symbols in words.
_GARBLED = re.compile(r"[^\x00-\x7f]{4}|[A-Za-z][³¹¿¥£¯¾¼][a-z]")


def read_text(path: FilePath) -> str:
    """The text of a script or config, with no byte-order mark and with `\\n` line ends."""
    content = read_bytes(path)
    # Only data files have an `encoding` option to point to.
    try:
        return as_utf8(content, str(path), None, mend="Save it as UTF-8 to be sure").decode()
    except QdslError as error:
        raise QdslError(error.message, hint="save the file as UTF-8") from None


def as_utf8(content: bytes, name: str, encoding: str | None, mend: str | None = None) -> bytes:
    """`content` as UTF-8 with `\\n` line ends. A large clean file is never copied."""
    encoding = encoding or _wide_or_marked(content)
    if encoding is not None:
        content = _decode(content, name, encoding).lstrip("\ufeff").encode(errors="replace")
    if b"\0" in content:
        line = content.count(b"\n", 0, content.index(0)) + 1
        raise QdslError(
            f"{name}:{line}: found a NUL byte, so it is not text, or not in the expected encoding",
            hint="save it as UTF-8, or name its encoding with `encoding=` (`--encoding`)",
        )
    if not (encoding or content.isascii() or _is_utf8(content)):
        return as_utf8(content, name, _guess_code_page(content, name, mend))
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")  # the end-of-file mark of DOS programs


def _wide_or_marked(content: bytes) -> str | None:
    if (encoding := json.detect_encoding(content[:4])) != "utf-8":
        return encoding.removesuffix("-sig")
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 10, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _decode(content: bytes, name: str, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except (LookupError, TypeError) as error:
        raise QdslError(
            f"no encoding named {encoding!r}",
            hint="`encoding` (`--encoding`) takes names such as utf-8, utf-16 and cp1252",
        ) from error
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise QdslError(
            f"{name}:{line}: this line is not {encoding} text",
            hint=f"name the file's encoding, as in {spelled('encoding', 'cp1252')}",
        ) from error


def _guess_code_page(content: bytes, name: str, mend: str | None) -> str:
    """No file states its code page, so the guess comes with a word for the user to check."""
    lines = [line for line in content.splitlines() if not line.isascii()]
    words = _FOREIGN_WORD.findall(b" ".join(lines[:200]))
    sample = b" ".join(dict.fromkeys(words))
    stray = next(line for line in lines if not _is_utf8(line))
    where = f"{name}:{content.splitlines().index(stray) + 1}"
    as_if_utf8 = b" ".join(lines[:200]).decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", as_if_utf8)) >= 2 * as_if_utf8.count("\ufffd") and (
        not re.search("\ufffd{2}", as_if_utf8)
    ):
        raise QdslError(
            f"{where}: this line is not UTF-8, although other text in the file is",
            hint="mend the line, or name the file's encoding with `encoding=` (`--encoding`)",
        )

    western = sample.decode("cp1252", "replace")
    encoding = "cp1252"
    if "\ufffd" in western or _GARBLED.search(western):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_WINDOWS_PAGES).best()
        if best is None:
            raise QdslError(
                f"{where}: the file is not UTF-8, and its code page is ambiguous",
                hint=f"name it, as in {spelled('encoding', 'cp1251')}, or save the file as UTF-8",
            )
        encoding = best.encoding
    word = _FOREIGN_WORD.findall(stray)[0].decode(encoding, "replace")
    mend = mend or f"Confirm with {spelled('encoding', encoding)}, or name another"
    warn(
        f"{where}: the file is not UTF-8 and its code page is ambiguous; read as {encoding}, this "
        f"line has `{word}`. {mend}"
    )
    return encoding
