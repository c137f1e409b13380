"""How the files of one piece of work are decoded, and what its result says of reading them."""

from __future__ import annotations

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from msalign.errors import InputError

ALL_UNICODE = "here, since all the text that was read is Unicode"
"""Why a given code page had no effect."""


@dataclass(eq=False)
class ReadingLog:
    """`encoding` is the user's code page for files that are not Unicode, or None to guess."""

    encoding: str | None = None
    encoding_was_used: bool = False
    left_out: list[str] = field(default_factory=list)
    """The samples that the user has asked to leave out."""
    _notes: set[str] = field(default_factory=set)

    def note(self, sentence: str) -> None:
        self._notes.add(sentence)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sorted, since threads read files in any order."""
        return tuple(sorted(self._notes))


current_log: ContextVar[ReadingLog | None] = ContextVar("reading log", default=None)
"""Tasks share the log of the thread that started them."""


def reading_log() -> ReadingLog:
    return current_log.get() or ReadingLog()


@contextmanager
def reading(encoding: str | None = None) -> Iterator[ReadingLog]:
    """A log for the files that are read in this block. An enclosing log gets its notes too."""
    outer = reading_log()
    log = ReadingLog(_codec(encoding) if encoding else outer.encoding)
    token = current_log.set(log)
    try:
        yield log
    finally:
        current_log.reset(token)
        outer.encoding_was_used |= log.encoding_was_used
        for sentence in log.notes:
            outer.note(sentence)


def _codec(encoding: str) -> str:
    try:
        b"\0\0\0\0".decode(encoding)  # Refuses the codecs that are not for text, too.
    except (LookupError, TypeError, UnicodeError):
        raise InputError(
            f"The encoding {encoding!r} is unknown. Give a code page such as cp1252 (Western), "
            "cp1250 (Central European), cp1251 (Cyrillic), cp932 (Japanese) or gb18030 (Chinese)."
        ) from None
    return codecs.lookup(encoding).name
