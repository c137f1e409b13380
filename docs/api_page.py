"""Print docs/api.md: every public name, with its signature and the first lines of its help."""

import inspect
from dataclasses import fields, is_dataclass

import msalign.widgets

import msalign

INTRODUCTION = """# API reference

`help(msalign.NAME)` gives each one's parameters, result and source, with an example. Every analysis
result has `to_frame()`, `plot()`, `tables()`, `methods()` and `save(folder)`.
`make api` writes this page.
"""
# The heading for the names of `msalign`, by the package that defines them.
TOPICS = {
    "io": "Files",
    "data": "Containers",
    "rt": "Alignment",
    "ions": "Chromatograms",
    "features": "Features",
    "comparison": "Comparing groups",
    "variance": "Variance",
    "spectra": "TOF spectra",
    "silac": "SILAC",
    "missing": "Missing values",
    "fdr": "False discovery rates",
    "integration": "Genes and proteins",
    "workflows": "Workflows",
    "errors": "Errors",
}
SUBMODULES = msalign.io, msalign.plots, msalign.simulate, msalign.widgets


def call(name, function):
    parameters = [
        one.replace(annotation=one.empty)
        for one in inspect.signature(function).parameters.values()
        if one.name != "self" and not one.name.startswith("_")
    ]
    return f"{name}{inspect.Signature(parameters)}"


def purpose(thing):
    return " ".join((inspect.getdoc(thing) or "").partition("\n\n")[0].split())


def entry(name, thing):
    if inspect.isroutine(thing):
        return [f"- `{call(name, thing)}`  ", f"  {purpose(thing)}"]
    lines = [f"- class `{name}`  ", f"  {purpose(thing)}"]
    if is_dataclass(thing):
        names = [f"`{one.name}`" for one in fields(thing) if not one.name.startswith("_")]
        lines.append(f"  - Fields: {', '.join(names)}")
    for member in sorted(set(dir(thing)) - set(dir(Exception))):
        value = getattr(thing, member, None)
        if member.startswith("_"):
            continue
        if inspect.isroutine(value) and hasattr(value, "__name__"):
            lines.append(f"  - `{call(member, value)}`: {purpose(value)}")
        elif inspect.isdatadescriptor(value) or inspect.ismethoddescriptor(value):
            lines.append(f"  - `{member}`: {purpose(value)}")
    return lines


def page():
    sections = {heading: [] for heading in TOPICS.values()}
    for module in (msalign, *SUBMODULES):
        for name in sorted(module.__all__, key=str.casefold):
            thing = getattr(module, name)
            if inspect.isclass(thing) or inspect.isroutine(thing):
                topic = TOPICS.get(thing.__module__.split(".")[1], "Workflows")
                heading = topic if module is msalign else module.__name__
                sections.setdefault(heading, []).extend(entry(name, thing))
    parts = ["\n".join([f"## {heading}", "", *lines, ""]) for heading, lines in sections.items()]
    return "\n".join([INTRODUCTION, *parts])


if __name__ == "__main__":
    print(page(), end="")
