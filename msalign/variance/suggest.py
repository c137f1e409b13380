"""A first model for a sample sheet, for the user to correct.

1. Give each column a role, by its name: treatment, subject, batch, repeat or measurement.
2. Treatments are fixed. Subjects are random, and within a genotype or cage if their labels recur.
3. A batch is crossed with the subjects, and a further batch lies within the first.
4. A repeat's label only counts within its sample, so it is nested in all the subjects' levels.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from msalign.data import SampleSheet
from msalign.errors import InputError
from msalign.variance.design import Design, build_design
from msalign.variance.formula import quoted

_TREATMENT = re.compile(r"(?i)group|condition|treat|blank|geno|status|disease|sex|dose|type|class")
_TRAIT = re.compile(r"(?i)geno|status|disease|sex|type|class")  # No subject has two of these.
_SUBJECT = re.compile(
    r"(?i)subject|patient|donor|mouse|mice|animal|individual|person|participant|volunteer|isolate"
    r"|culture|(?<![a-z])(rat|pig|fish|plant)s?(?![a-z])"
)
_BATCH = re.compile(r"(?i)day|date|week|batch|plate|trial|operator|instrument|column|lab|time")
_HOUSING = re.compile(r"(?i)strain|cage|litter|tank|family|herd|site|cent(re|er)|hospital")
# From the outermost level inwards. A column that only counts from 1 is taken for "rep".
_REPEAT_LEVELS = "bio", "prep|extract", "digest", "aliquot|vial|spot", "rep", "inj"
_REPEAT = re.compile("(?i)" + "|".join(_REPEAT_LEVELS))
_MEASUREMENT = re.compile(r"(?i)(?<![a-z])(age|weight|bmi|order|volume|concentration)(?![a-z])")


@dataclass(frozen=True)
class ColumnRoles:
    """Columns of a sheet. `sources` are those of variation other than the subject."""

    treatments: Sequence[str]
    subject: str | None
    sources: Sequence[str]


def suggest_model(sheet: SampleSheet) -> str:
    return model_of(guess_roles(sheet), sheet)


def guess_roles(sheet: SampleSheet) -> ColumnRoles:
    """A tool's sheet may mark the treatments and the subject."""
    columns = _distinct_factors(sheet)
    marked = [name for name in columns if name in sheet.treatments]
    treatments = marked or [name for name in columns if _TREATMENT.search(name)]
    others = [
        name
        for name in columns
        if name not in treatments
        and not sheet.factors[name].is_unique
        and not _MEASUREMENT.search(name)
    ]
    subjects = [name for name in others if name == sheet.subject]
    named = [name for name in others if _SUBJECT.search(name) and not _HOUSING.search(name)]
    subjects += sorted(named, key=lambda name: -sheet.factors[name].nunique())
    subjects += [name for name in others if re.match(r"(?i)bio", name)]
    subject = next(iter(subjects), None)
    return ColumnRoles(treatments, subject, [name for name in others if name != subject])


def model_of(roles: ColumnRoles, sheet: SampleSheet) -> str:
    """A term that the design cannot estimate is left out, unless it is the subject's."""
    terms: list[str] = []

    def add(grouping: Sequence[str]) -> bool:
        term = _random(grouping)
        if fits := _is_estimable([*terms, term], sheet):
            terms.append(term)
        return fits

    for name in roles.treatments:
        if _is_estimable([*terms, quoted(name)], sheet):
            terms.append(quoted(name))
    nest: list[str] = []
    sources = _outermost_first(roles.sources, sheet)
    if roles.subject is not None:
        housing = [name for name in sources if _HOUSING.search(name)]
        sources = [name for name in sources if name not in housing]
        for name in housing:
            add([name])
        groupings = subject_groupings(roles, sheet)
        nest = groupings[-1]
        is_added = [add(grouping) for grouping in groupings]
        if not any(is_added) and sheet.factors.duplicated(groupings[0]).any():
            terms.append(_random(groupings[0]))  # The analysis then says what the design lacks.
    first_batch: list[str] = []
    # A repeat needs something to lie in, which may stand after it in the sheet.
    if not nest and (outer := [name for name in sources if not _is_repeat(name, sheet)]):
        sources.insert(0, sources.pop(sources.index(outer[0])))
    for name in sources:
        if _is_repeat(name, sheet) and (parents := nest or first_batch or list(roles.treatments)):
            grouping = [*parents, name]
            if add(grouping) or not first_batch:
                nest = grouping
        elif (first_batch and add([*first_batch, name])) or add([name]):
            if not _BATCH.search(name) and not nest and not first_batch:
                nest = [name]
            elif _BATCH.search(name) and not first_batch:
                first_batch = [name]
    return "~ " + " + ".join(terms or ["1"])


def model_in_words(design: Design, unused: Sequence[str] = ()) -> str:
    sources = []
    for term, count in zip(design.random_terms, design.level_counts, strict=False):
        *outer, inner = term.split(":")
        within = f" within {' and '.join(outer)}" if outer else ""
        sources.append(f"{inner}{within} ({count} levels)")
    sentences = []
    if fixed := [term for term in design.fixed_terms if "Intercept" not in term]:
        sentences.append(f"The effect of {', and of '.join(fixed)} is tested.")
    if sources:
        sentences.append(f"Variation is split between {', '.join(sources)} and single runs.")
    else:
        sentences.append("Each run counts as a subject of its own.")
    if unused:
        sentences.append(f"Not in the model: {', '.join(unused)}.")
    return " ".join(sentences)


def subject_groupings(roles: ColumnRoles, sheet: SampleSheet) -> list[list[str]]:
    """The columns that tell subjects apart; and then those with any treatment that changes in one.

    A label that recurs in two groups may be one subject or two. Both terms allow for either.
    """
    assert roles.subject is not None

    def varies_within(name: str, columns: list[str]) -> bool:
        return bool(sheet.factors.groupby(columns)[name].nunique().max() > 1)

    own, is_counter = [roles.subject], bool(_REPEAT.search(roles.subject))
    fixed_for_life = [name for name in roles.sources if _HOUSING.search(name)]
    fixed_for_life += [name for name in roles.treatments if is_counter or _TRAIT.search(name)]
    for name in fixed_for_life:
        if varies_within(name, own):
            own.insert(0, name)
    changing = [name for name in roles.treatments if name not in own and varies_within(name, own)]
    return [own, [*changing, *own]] if changing else [own]


def _outermost_first(sources: Sequence[str], sheet: SampleSheet) -> list[str]:
    """The repeats change places among themselves, so that a sheet's order does not decide."""

    def level(name: str) -> int:
        found = (k for k, words in enumerate(_REPEAT_LEVELS) if re.search(words, name.lower()))
        return next(found, _REPEAT_LEVELS.index("rep"))

    repeats = iter(sorted((name for name in sources if _is_repeat(name, sheet)), key=level))
    return [next(repeats) if _is_repeat(name, sheet) else name for name in sources]


def _is_repeat(name: str, sheet: SampleSheet) -> bool:
    """By its name, or else by labels that count from 1."""
    if _BATCH.search(name) or _HOUSING.search(name):
        return False
    labels = set(sheet.factors[name])
    return bool(_REPEAT.search(name)) or labels == {str(k + 1) for k in range(len(labels))}


def _random(grouping: Sequence[str]) -> str:
    return f"(1|{':'.join(map(quoted, grouping))})"


def _distinct_factors(sheet: SampleSheet) -> list[str]:
    """The factors that vary. A column that a tool's sheet marks is taken under its short name."""
    factors = sheet.factors
    marked = [factors[name].tolist() for name in sheet.treatments]
    return [
        name
        for name, column in factors.items()
        if column.nunique() > 1 and (name in sheet.treatments or column.tolist() not in marked)
    ]


def _is_estimable(terms: list[str], sheet: SampleSheet) -> bool:
    try:
        build_design(" + ".join(terms), sheet)
    except InputError:
        return False
    return True
