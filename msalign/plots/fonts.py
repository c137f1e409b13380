"""Fonts for names in scripts that matplotlib's own font lacks, such as Chinese."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def add_fallbacks(figure: Figure) -> None:
    """Give each text that needs them the installed fonts that hold its characters."""
    for text in figure.findobj(Text):
        extra = [_family_with(letter) for letter in text.get_text() if ord(letter) > 0x52F]
        if any(extra):
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *filter(None, extra)])))


@cache
def _family_with(letter: str) -> str | None:
    """None if the usual font has it, or no font does."""
    if ord(letter) in _characters(font_manager.findfont("DejaVu Sans")):
        return None
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: font.name)
    usable = (font for font in fonts if not font.name.startswith(("Last Resort", ".")))
    return next((font.name for font in usable if ord(letter) in _characters(font.fname)), None)


@cache
def _characters(file: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError):
        return frozenset(font_manager.get_font(file).get_charmap())
    return frozenset()
