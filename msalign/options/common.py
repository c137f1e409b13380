"""Options that several analyses share."""

from msalign.options.declaration import Mode, Option
from msalign.options.kinds import Count, ListOf, Name, OneOf, Positive

WITH_SHEET = Mode(lambda options: options.samples is not None, "without a sample sheet")

NORMALIZE = Option(
    "normalize",
    OneOf({"none": "No", "pqn": "Quotients (PQN)", "median": "Median", "total": "Total area"}),
    default="none",
    label="Normalise",
    help="Even out the amounts that were loaded, by removing each sample's overall level.",
    details='The level is its "total", its "median", or its median quotient to a typical sample '
    '("pqn").',
)
TOLERANCE_PPM = Option(
    "tolerance_ppm",
    Positive(),
    unit="ppm",
    unset="measured",
    label="m/z tolerance",
    help="How far the m/z of one ion scatters from scan to scan.",
)
ENCODING = Option(
    "encoding",
    Name("CODE_PAGE"),
    unset="guessed",
    label="Code page of old text files",
    help="The code page of the text files that are not in Unicode, such as cp1250 or cp932.",
)
LEAVE_OUT = Option(
    "leave_out",
    ListOf(Name()),
    default=(),
    label="Samples to leave out",
    help="A name, pattern or sheet value of samples that are to take no part.",
)
SEED = Option(
    "seed",
    Count(least=0),
    default=0,
    label="Seed",
    help="Starts the random draws. One seed always gives one result.",
)
