from itertools import product

import pandas as pd
import pytest

import msalign
from msalign.variance.design import build_design
from msalign.variance.suggest import model_in_words, suggest_model


def sheet_of(**levels):
    """Every combination. A function gives a column from the others."""
    crossed = {name: values for name, values in levels.items() if not callable(values)}
    frame = pd.DataFrame(product(*crossed.values()), columns=list(crossed))
    return msalign.read_samples(
        frame.assign(
            **{k: v for k, v in levels.items() if callable(v)},
            sample=[f"s{k}" for k in frame.index],
        )
    )


@pytest.mark.parametrize(
    ("levels", "model"),
    [
        (
            {"day": "abc", "mouse": range(8), "group": lambda f: f["mouse"] % 2},
            "~ group + (1|mouse) + (1|day)",
        ),
        (
            {"day": "abc", "frog": "stuvwxyz", "group": lambda f: f["frog"] > "v"},
            "~ group + (1|day) + (1|frog)",
        ),
        (
            {"isolate": range(8), "bio_rep": [1, 2, 3], "tech_rep": [1, 2]},
            "~ (1|isolate) + (1|isolate:bio_rep)",
        ),
        (
            {"genotype": ["wt", "ko"], "mouse": [1, 2, 3, 4], "injection": [1, 2]},
            "~ genotype + (1|genotype:mouse)",
        ),
        ({"treatment": ["pre", "post"], "patient": "abcdef"}, "~ treatment + (1|patient)"),
        (
            {"treatment": ["pre", "post"], "patient": "abcdef", "rep": [1, 2]},
            "~ treatment + (1|patient) + (1|treatment:patient)",
        ),
        (
            {"group": "ab", "bio_rep": [1, 2, 3], "tech_rep": [1, 2]},
            "~ group + (1|group:bio_rep)",
        ),
        (
            {"subject": "abcd", "injection": [1, 2], "prep": [1, 2]},
            "~ (1|subject) + (1|subject:prep)",
        ),
        (
            {"strain": "abc", "mouse": [1, 2, 3, 4], "inj": [1, 2]},
            "~ (1|strain) + (1|strain:mouse)",
        ),
        (
            {"cage": range(6), "mouse": [1, 2, 3], "inj": [1, 2], "group": lambda f: f["cage"] % 2},
            "~ group + (1|cage) + (1|cage:mouse)",
        ),
        (
            {"mouse_sex": lambda f: f["mouse_id"] % 2, "mouse_id": range(8), "inj": [1, 2]},
            "~ mouse_sex + (1|mouse_id)",
        ),
        ({"group": "ab", "replicate": [1, 2, 3]}, "~ group"),
        (
            {"donor": "abcd", "extract": [1, 2], "vial": [1, 2], "injection": [1, 2]},
            "~ (1|donor) + (1|donor:extract) + (1|donor:extract:vial)",
        ),
    ],
)
def test_no_subject_is_dropped_and_nothing_nested_is_crossed(levels, model):
    assert suggest_model(sheet_of(**levels)) == model


def test_a_subject_that_cannot_be_told_from_its_group_stops_the_analysis():
    sheet = sheet_of(mouse="ab", injection=[1, 2, 3], group=lambda f: f["mouse"] + "x")
    with pytest.raises(msalign.InputError):
        build_design(suggest_model(sheet), sheet)


def test_the_model_as_a_sentence():
    sheet = sheet_of(genotype=["wt", "ko"], mouse=[1, 2, 3, 4], injection=[1, 2])
    assert model_in_words(build_design(suggest_model(sheet), sheet), ["injection"]) == (
        "The effect of genotype is tested. Variation is split between mouse within genotype "
        "(8 levels) and single runs. Not in the model: injection."
    )
