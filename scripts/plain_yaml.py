"""A reader of the plain YAML of conda's files: mappings, lists and text, in block or flow style.

No library can do this for the installer, since the files name the proxy that pip needs to get one.
"""

from __future__ import annotations

import re
from typing import Any

_QUOTED = r""""[^"]*"|'[^']*'"""
_COMMENT = re.compile(rf"((?<![^\s\[{{,:])(?:{_QUOTED}))|(?<!\S)#.*")
_KEY = re.compile(rf"({_QUOTED}|[^\s\[{{].*?)\s*:(?:\s+|$)")
_WORD = r"(?:\$\{\w+\}|[^][{},:\s]|:(?![\s\[{]))+"
_TOKEN = re.compile(rf"{_QUOTED}|[][{{}},:]|{_WORD}(?: +{_WORD})*")


def parse(text: str) -> Any:
    """Dictionaries, lists and strings, or None for no value. Raises ValueError on anything else."""
    lines = (
        _COMMENT.sub(lambda found: found[1] or "", line).rstrip() for line in text.splitlines()
    )
    return _block([line for line in lines if line and line not in ("---", "...")])


def _block(lines: list[str]) -> Any:
    if not lines:
        return None
    if _is_item(lines[0]):
        return [_block(_trimmed(each[0].replace("-", " ", 1), each[1:])) for each in _split(lines)]
    if not _KEY.match(lines[0].lstrip()):
        return _flow(" ".join(line.strip() for line in lines))
    mapping = {}
    for first, *rest in _split(lines):
        key = _KEY.match(first.lstrip())
        if not key:
            raise ValueError("a key is expected")
        value = first.lstrip()[key.end() :]
        mapping[_text(key[1])] = _flow(" ".join([value, *rest])) if value else _block(rest)
    return mapping


def _is_item(line: str) -> bool:
    return line.split()[0] == "-"


def _trimmed(first: str, rest: list[str]) -> list[str]:
    return [first, *rest] if first.strip() else rest


def _split(lines: list[str]) -> list[list[str]]:
    """The lines of each entry. A key's list, or its closing bracket, need not be indented."""
    depths = [len(line) - len(line.lstrip()) for line in lines]
    entries: list[list[str]] = []
    for line, depth in zip(lines, depths):
        is_like_first = _is_item(line) == _is_item(lines[0]) and line.lstrip()[0] not in "]}"
        if not entries or (depth <= depths[0] and is_like_first):
            entries.append([])
        entries[-1].append(line)
    return entries


def _flow(text: str) -> Any:
    text = text.strip()
    if text[0] not in "[{":
        return _text(text)
    try:
        return _value(_TOKEN.findall(text)[::-1])
    except (IndexError, TypeError):
        raise ValueError("a bracket is not closed") from None


def _value(tokens: list[str]) -> Any:
    """Take one value off the reversed `tokens`."""
    first = tokens.pop()
    if first not in ("[", "{"):
        return _text(first)
    items = []
    while tokens[-1] not in ("]", "}"):
        if tokens[-1] in (",", ":"):
            tokens.pop()
        else:
            items.append(_value(tokens))
    tokens.pop()
    return items if first == "[" else dict(zip(items[::2], items[1::2]))


def _text(word: str) -> str | None:
    if re.fullmatch(_QUOTED, word):
        return word[1:-1]
    return None if word in ("~", "null") else word
