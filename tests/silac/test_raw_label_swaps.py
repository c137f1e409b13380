"""swap, channels and experiment on raw runs."""

import numpy as np
import pandas as pd
import pytest

import msalign

N_PEPTIDES = 60
TRUTH = np.repeat(np.random.default_rng(0).normal(0, 1, N_PEPTIDES // 2), 2)
TRUTH[N_PEPTIDES // 2 - 2 :] = 0
LIST = pd.DataFrame(
    {
        "protein": [f"P{k // 2:02}" for k in range(N_PEPTIDES)],
        "mz": 400 + 11.3 * np.arange(N_PEPTIDES),
        "mass_shift": 8.0,
        "charge": 2,
        "rt": 100.0,
    }
)


def run(name, log2_ratios, seed):
    rng, times = np.random.default_rng(seed), np.arange(40, 160, 2.0)
    mz = np.column_stack([LIST["mz"], LIST["mz"] + 4]).ravel()
    ratios = 2 ** (log2_ratios + rng.normal(0, 0.05, N_PEPTIDES))
    heights = 1e6 * np.column_stack([np.ones(N_PEPTIDES), ratios]).ravel()
    scans = [(mz, heights * np.exp(-0.5 * ((time - 100) / 6) ** 2)) for time in times]
    return msalign.Run.from_scans(times, scans, name=name, centroided=True)


# Both mixes hold too much of the heavy cells, so each needs its own centring.
RUNS = [run("forward", TRUTH + 0.4, 1), run("reverse", -TRUTH + 0.4, 2)]


def quantify(**options):
    return msalign.quantify_proteins(RUNS, peptides=LIST, tolerance_ppm=10, **options)


@pytest.mark.parametrize(
    ("options", "sign", "offsets"),
    [
        ({"swap": "reverse"}, 1, [0.4, -0.4]),
        ({"swap": "auto", "combine": "pool"}, 1, [0.4, -0.4]),
        ({"channels": {"forward": "L/H"}, "combine": "pool"}, -1, [0.4, -0.4]),
        ({"experiment": "forward"}, 1, [0.4]),
        ({"experiment": "forward", "channels": "L/H"}, -1, [-0.4]),
        ({"experiment": "reverse", "channels": "L/H", "swap": "reverse"}, -1, [0.4]),
    ],
)
def test_each_run_gives_the_ratio_that_is_asked_of_it(options, sign, offsets):
    result = quantify(**options)
    assert result.to_frame()["log2_ratio"].to_numpy() == pytest.approx(sign * TRUTH[::2], abs=0.25)
    assert result.replicates["offset"].to_numpy() == pytest.approx(offsets, abs=0.1)
    assert not any("against" in warning for warning in result.warnings)


def test_auto_follows_the_run_that_is_given_first():
    options = {"peptides": LIST, "tolerance_ppm": 10, "swap": "auto", "combine": "pool"}
    ratios = msalign.quantify_proteins(RUNS[::-1], **options).to_frame()["log2_ratio"]
    assert ratios.to_numpy() == pytest.approx(-TRUTH[::2], abs=0.25)


def test_runs_that_cancel_draw_a_warning():
    assert any("'reverse' run against" in warning for warning in quantify().warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"channels": "M/L"}, "L and H only"), ({"swap": "reverze"}, "Did you mean 'reverse'")],
)
def test_what_raw_runs_cannot_give_is_refused(options, message):
    with pytest.raises(msalign.InputError, match=message):
        quantify(**options)


@pytest.mark.parametrize("options", [{"labels": "Lys4"}, {"swap": "reverse"}])
def test_an_option_that_finds_nothing_to_do_is_told(options):
    with pytest.warns(UserWarning, match=f"{next(iter(options))} .* no effect here"):
        quantify(experiment="forward", **options)
