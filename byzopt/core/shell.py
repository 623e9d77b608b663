"""Command lines for messages, written so that they work when pasted into a shell."""

import os
import re
import shlex
import sys
from pathlib import PurePath


def command_line(*words: str | int | PurePath) -> str:
    """The words, quoted where they need it. Give files as paths, so that none is taken for an option."""
    return " ".join(map(_quoted, words))


def _quoted(word: str | int | PurePath) -> str:
    text = str(word)
    if isinstance(word, PurePath) and text.startswith("-"):
        text = f"./{text}"
    if sys.platform == "win32":
        return _quoted_for_windows(text.replace("\\", "/") if isinstance(word, PurePath) else text)
    if text.isprintable():
        return shlex.quote(text)
    # A control character cannot be shown as it is. Bash, zsh and POSIX 2024 read its bytes back from $'…'.
    plain = range(ord(" "), ord("~") + 1)
    spelled = (chr(b) if b in plain and b not in b"\\'" else f"\\{b:03o}" for b in os.fsencode(text))
    return f"$'{''.join(spelled)}'"


def _quoted_for_windows(text: str) -> str:
    """For cmd and PowerShell alike. Where no spelling suits both, it is PowerShell's."""
    if re.fullmatch(r"[\w+=:./-]+", text):
        return text
    if re.search(r'["$`]', text):
        return "'" + text.replace("'", "''") + "'"
    return f'"{text}"'
