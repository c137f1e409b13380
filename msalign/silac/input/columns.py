"""Which columns of a peptide table hold its light, medium and heavy channels.

1. Take those that the user named.
2. Else, in a tool's table, take those that its declaration gives. They may hold a channel each,
   or each row may hold one channel.
3. Else take those with a usual name.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import PureWindowsPath

from msalign._checks import check_choice, listing
from msalign.errors import InputError
from msalign.io.runs import run_name
from msalign.io.tools.headers import HeaderMatch, Headers, fold, without_statistics
from msalign.io.tools.peptides.maxquant import PEPTIDES
from msalign.io.tools.peptides.protein_tables import WITH_CHANNELS
from msalign.io.tools.recognition import HEADERS_SHOWN, TableSource, ToolTable, open_tool_table
from msalign.peptides.sequences import Peptidoform
from msalign.peptides.table import PeptideColumns

# What the option `columns` can name.
_CHANNEL_ROLES = ("light", "medium", "heavy", "ratio", "log2_ratio")
ROLES = (
    "protein", "peptide", "replicate", "fraction", "scan", "decoy", "contaminant", "time",
    *_CHANNEL_ROLES, "gene", "description", "condition",
)  # fmt: skip

# Usual names are matched with their punctuation turned into spaces.
_CHANNEL = r"(?P<channel>light|medium|heavy|[lmh])"
_AMOUNT = r"(?:intensity|area|abundances?|signal)"
_INTENSITIES = [
    rf"{_AMOUNT}(?: grouped)? {_CHANNEL}(?: (?P<experiment>.+))?",  # Intensity H exp1
    rf"abundances? (?P<experiment>f\d+) {_CHANNEL}(?: .*)?",  # Abundance F1 Heavy Sample
    rf"{_CHANNEL}(?: {_AMOUNT})?",  # light area
]
# Such as Ratio H/L exp1, or Abundance Ratio: (Heavy) / (Light).
_RATIO = (
    r"(?P<log>log2 )?(?:(?:abundance )?ratio )?(?P<top>light|medium|heavy|[lmh]) ?"
    r"(?P<bottom>light|medium|heavy|[lmh])(?: ratio)?(?: (?P<experiment>.+))?"
)
# Words that make a column such as "H/L SD" one about the ratio.
_USUAL_STATISTICS = (
    "confidence", "score", "error", "SD", "stdev", "SE", "SEM", "CV", "variance",
    "p-value", "q-value", "FDR", "significance", "normalised", "log2",
)  # fmt: skip
_RUN_FILE = re.compile(r"(?i)\.(raw|d|wiff|dia|htrms|mzml|mzxml)(\.gz)?$")


@dataclass(frozen=True)
class ExperimentColumns:
    """Columns by channel (L, M, H), and ratio columns by pair, with whether they are logs.

    Where each row holds one channel, there is only its `amount`.
    """

    intensities: dict[str, str] = field(default_factory=dict)
    ratios: dict[tuple[str, str], tuple[str, bool]] = field(default_factory=dict)
    amount: str | None = None

    @property
    def names(self) -> list[str]:
        stated = [column for column, _ in self.ratios.values()]
        return [*self.intensities.values(), *stated, *filter(None, [self.amount])]


@dataclass(frozen=True)
class SilacColumns:
    """`experiments` are by name. The single key is "" unless each has columns of its own."""

    peptides: PeptideColumns
    experiments: dict[str, ExperimentColumns]

    @property
    def has_row_for_each_channel(self) -> bool:
        return any(experiment.amount for experiment in self.experiments.values())

    @property
    def time_or_scan(self) -> str | None:
        return self.peptides.roles.get("time", self.peptides.roles.get("scan"))

    def used(self) -> dict[str, list[str]]:
        """The columns that decide the result, by what they hold."""
        roles = ["protein", "condition", "replicate", "fraction"]
        if self.has_row_for_each_channel:
            roles += [self.peptides.sequence_role or "", "modifications", "charge", "channel"]
        else:
            roles.append("sequence" if "sequence" in self.peptides.roles else "precursor")
        used = {role: self.peptides.columns_of([role]) for role in roles}
        experiments = self.experiments.values()
        used["intensities"] = [name for one in experiments for name in one.intensities.values()]
        used["intensities"] += [one.amount for one in experiments if one.amount]
        if self.peptides.format.prefers_ratios or not used["intensities"]:
            used["ratios"] = [name for one in experiments for name, _ in one.ratios.values()]
        return {role.replace("_", " "): columns for role, columns in used.items() if columns}


def recognise(source: TableSource | ToolTable, mapping: Mapping[str, str]) -> SilacColumns:
    """Find each role's column. The user's `mapping` of roles to columns comes first."""
    table = open_tool_table(source)
    if table.format in WITH_CHANNELS:
        table = replace(table, format=WITH_CHANNELS[table.format])
    given = {}
    for role, name in mapping.items():
        check_choice(role, ROLES, "A role in columns")
        given["sequence" if role == "peptide" else role] = table.require(name)
    columns = PeptideColumns.of(table, given)
    # Perseus and its like hold whatever they were given.
    holds_peptides = table.format and table.format.container and columns.sequence_role
    if table.format and columns.is_plain and not holds_peptides and not given:
        raise table.error(
            f"it is {table.format.name}, whose rows are not peptides. Give the same search's table "
            "of peptides, such as evidence.txt, peptides.txt, the peptide groups or the report. "
            "Modified sites are quantified from those too."
        )
    experiments = _mapped(given) or _declared(columns) or _by_usual_names(columns)
    if not experiments:
        raise table.error(_no_channels(columns))
    columns.require("protein", "protein", "Name it 'protein'.")
    return SilacColumns(columns, experiments)


def sample_name(label: str) -> str:
    """The name of a sample that a tool calls by its raw file. Other names stay."""
    if not _RUN_FILE.search(label):
        return label
    return _RUN_FILE.sub("", run_name(PureWindowsPath(label).name))


def sample_names(labels: Iterable[str]) -> dict[str, str]:
    """Each label's `sample_name`, unless two would get the same."""
    names = {label: sample_name(label) for label in labels}
    return names if len(set(names.values())) == len(names) else {label: label for label in names}


def _no_channels(columns: PeptideColumns) -> str:
    headers = listing(columns.source.headers.names, HEADERS_SHOWN)
    if columns.is_plain:
        return (
            f"no light and heavy intensities or ratios were found among {headers}. Name the "
            "columns light and heavy, or ratio, or map them with the option 'columns'."
        )
    remedy = columns.format.instead or (
        "Export it from a search with labels, or map its columns with the option 'columns'."
    )
    return f"it is {columns.format.name}, with no light and heavy intensities or ratios. {remedy}"


def _mapped(given: dict[str, str]) -> dict[str, ExperimentColumns]:
    """The intensity and ratio columns that the user named, if any."""
    experiment = ExperimentColumns()
    for channel in ("light", "medium", "heavy"):
        if channel in given:
            experiment.intensities[_letter(channel)] = given[channel]
    ratio_roles = [role for role in ("ratio", "log2_ratio") if role in given]
    if len(ratio_roles) > 1:
        raise InputError("Name a column for ratio or for log2_ratio, not for both.")
    for role in ratio_roles:
        experiment.ratios["H", "L"] = given[role], role == "log2_ratio"
    return {"": experiment} if experiment.names else {}


def _declared(columns: PeptideColumns) -> dict[str, ExperimentColumns]:
    tool_format = columns.format
    intensities = _first_fitting(columns, tool_format.channels, tool_format.amounts_have_statistics)
    ratios = _first_fitting(columns, tool_format.ratios)
    are_logs = not ratios
    if are_logs:
        ratios = _first_fitting(columns, tool_format.log2_ratios)
    experiments = _experiments(intensities, [(ratio, are_logs) for ratio in ratios])
    by_row = _with_row_for_each_channel(columns)
    # Spectronaut repeats its channel columns in the row of each label, and not always in order.
    # In a matrix with a row for each label, a run may be named like a channel, as day_4 is.
    if by_row and (not experiments or _has_labelled_rows(columns)):
        experiments = by_row
    names = sample_names(experiments)
    return {names[label]: experiment for label, experiment in experiments.items()}


def _first_fitting(
    columns: PeptideColumns, templates: Iterable[str], have_statistics: bool = True
) -> list[HeaderMatch]:
    headers, tool_format = columns.source.headers, columns.format
    statistics = tool_format.statistics if have_statistics else ()
    for template in templates:
        matches = headers.matching(template, tool_format.channel_names)
        matches = without_statistics(matches, statistics, may_be_unnamed="{sample?}" in template)
        # An experiment named "count" gives its ratios the header of the total count.
        repeated = {
            match.column
            for match in matches
            if headers.is_repeated(match.column) and match.sample.startswith(statistics)
        }
        repeated |= {f"{column} (2)" for column in repeated}
        if matches := [match for match in matches if match.column not in repeated]:
            return matches
    return []


def _with_row_for_each_channel(columns: PeptideColumns) -> dict[str, ExperimentColumns]:
    if not columns.format.labels_in_rows or columns.sequence_role is None:
        return {}
    if amounts := columns.columns_of(("amount", "fragment_amount")):
        return {"": ExperimentColumns(amount=amounts[0])}
    samples = _first_fitting(columns, columns.format.amounts)
    others = set(columns.roles.values())
    return {
        match.sample: ExperimentColumns(amount=match.column)
        for match in samples
        if match.column not in others
    }


def _has_labelled_rows(columns: PeptideColumns) -> bool:
    forms = columns.load(columns.columns_of(columns.form_roles), ()).forms
    if tag := columns.format.channel_tag:
        named = {channel for text in forms.texts for channel in re.findall(tag, text)}
        if len(named) > 1:
            return True
    return any(isinstance(form, Peptidoform) and form.label_shift for form in forms.parsed)


def _by_usual_names(columns: PeptideColumns) -> dict[str, ExperimentColumns]:
    headers = columns.source.headers
    # In a label-free table, Intensity H_1 is the sample H_1.
    is_label_free = bool(_first_fitting(columns, columns.format.amounts))
    intensities, ratios = [], []
    for column in headers.names:
        match = _match_usual_name(column)
        if match is None or (match.groupdict().get("experiment") and is_label_free):
            continue
        parts = match.groupdict()
        words = [parts[key] for key in ("channel", "top", "bottom") if key in parts]
        found = HeaderMatch(column, parts.get("experiment") or "", "".join(map(_letter, words)))
        if "channel" in parts:
            intensities.append(found)
        else:
            ratios.append((found, bool(parts["log"])))
    # Many such tables began as MaxQuant's.
    measured = without_statistics([ratio for ratio, _ in ratios], PEPTIDES.statistics)
    measured = _without_usual_statistics(measured)
    ratios = [(ratio, is_log) for ratio, is_log in ratios if ratio in measured]
    return _experiments(intensities, [*ratios, *_unnamed_ratios(headers)])


def _without_usual_statistics(ratios: list[HeaderMatch]) -> list[HeaderMatch]:
    """Such a word marks a statistic only beside its ratio. Elsewhere, SD may name a treatment."""
    samples = {fold(ratio.sample) for ratio in ratios}
    pairs = list(product(samples, map(fold, _USUAL_STATISTICS)))
    statistics = {sample + word for sample, word in pairs}
    statistics |= {word + sample for sample, word in pairs}
    return [ratio for ratio in ratios if fold(ratio.sample) not in statistics]


def _unnamed_ratios(headers: Headers) -> list[tuple[HeaderMatch, bool]]:
    columns = {False: headers.find("ratio"), True: headers.find("log2 ratio|log ratio|log2fc")}
    return [(HeaderMatch(name, "", "HL"), is_log) for is_log, name in columns.items() if name]


def _experiments(
    intensities: list[HeaderMatch], ratios: list[tuple[HeaderMatch, bool]]
) -> dict[str, ExperimentColumns]:
    """Those with a ratio, or with two or more intensities."""
    experiments: defaultdict[str, ExperimentColumns] = defaultdict(ExperimentColumns)
    for match, is_log in ratios:
        top, bottom = match.channels[0], match.channels[1]
        experiments[match.sample].ratios.setdefault((top, bottom), (match.column, is_log))
    for match in intensities:
        experiments[match.sample].intensities.setdefault(match.channels, match.column)
    usable = {
        name: experiment
        for name, experiment in experiments.items()
        if len(experiment.intensities) > 1 or experiment.ratios
    }
    if len(usable) > 1:  # Beside columns for each experiment, those without one are totals.
        usable.pop("", None)
    return usable


def _match_usual_name(column: str) -> re.Match[str] | None:
    """As an intensity or a ratio. Underscores are kept if possible, since names may hold them."""
    words = re.sub(r"[\s.:,()/]+", " ", column).strip()
    for text in (words, words.replace("_", " ")):
        for pattern in (*_INTENSITIES, _RATIO):
            if match := re.fullmatch(pattern, text, re.IGNORECASE):
                return match
    return None


def _letter(channel: str) -> str:
    """L, M or H."""
    return channel[0].upper()
