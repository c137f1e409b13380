"""The terms that a chemist may not know, each in a sentence."""

import re
from collections.abc import Iterable

# A term's name, how it is written in a text, and what it means.
_TERMS = [
    ("REML", r"REML", "restricted maximum likelihood: the usual way to estimate variances"),
    ("df", r"df|[Dd]egrees of freedom", "degrees of freedom: about how many independent repeats"),
    ("Local FDR", r"[Ll]ocal (FDR|false discovery rate)", "the chance that it is unchanged"),
    ("q", r"q(-values?)?", "the share of false calls, if you call this row and all clearer ones"),
    ("p", r"p(-values?)?", "how often mere chance would give a result this clear"),
    ("Censored", r"[Cc]ensor(ed|ing)", "too weak to be measured, so known to be under a limit"),
    ("F*", r"F\*", "how much the spectra vary at an m/z, over how much their noise does"),
    ("Warp", r"[Ww]arps?", "the smooth correction that moves a run's times, or a spectrum's m/z"),
    ("Held out", r"[Hh]eld[- ]out", "hidden from the fit, and so a fair test of it"),
    ("Decoy", r"[Dd]ecoys?", "a search where nothing should be, to see how often chance matches"),
    ("PCA", r"PCA", "principal components: the directions in which the samples differ most"),
    ("CV", r"CV", "coefficient of variation: the standard deviation over the mean"),
    ("Loading", r"[Ll]oadings?", "how much a gene or protein counts in a pattern"),
    ("Contrast", r"[Cc]ontrasts?", "one comparison of two groups"),
]  # fmt: skip
_ANY_TERM = re.compile(
    "|".join(rf"(?<![\w-])(?P<t{k}>{written})(?![\w-])" for k, (_, written, _) in enumerate(_TERMS))
)


def terms_in(texts: Iterable[str]) -> dict[str, str]:
    """The meaning of each term that these texts use, by its name."""
    return dict(_entry(found) for text in texts for found in _ANY_TERM.finditer(text))


def split_at_terms(text: str) -> list[tuple[str, str]]:
    """The text in pieces, each with its meaning if it is a term."""
    pieces, end = [], 0
    for found in _ANY_TERM.finditer(text):
        pieces += [(text[end : found.start()], ""), (found[0], _entry(found)[1])]
        end = found.end()
    return [*pieces, (text[end:], "")]


def _entry(found: re.Match[str]) -> tuple[str, str]:
    name, _, meaning = _TERMS[int(str(found.lastgroup)[1:])]
    return name, meaning
