"""Command lines for messages, written so that they work when pasted into a shell."""

import os
import shlex
from pathlib import PurePath


def command_line(*words: str | int | PurePath) -> str:
    """The words, quoted where they need it. Give files as paths, so that none is taken for an option."""
    return " ".join(map(_quoted, words))


def _quoted(word: str | int | PurePath) -> str:
    text = str(word)
    if isinstance(word, PurePath) and text.startswith("-"):
        text = f"./{text}"
    if text.isprintable():
        return shlex.quote(text)
    # A control character cannot be shown as it is. Bash, zsh and POSIX 2024 read its bytes back from $'…'.
    plain = range(ord(" "), ord("~") + 1)
    spelled = (chr(b) if b in plain and b not in b"\\'" else f"\\{b:03o}" for b in os.fsencode(text))
    return f"$'{''.join(spelled)}'"
