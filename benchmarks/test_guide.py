"""How quickly the alignment guide answers, on the public BSA runs."""

import time
from itertools import cycle

import pytest

import msalign

STEPS = {"Inspect": 2, "Options": 3, "Align": 4, "Verdicts": 5}


@pytest.fixture(scope="module")
def guide(data):
    guide = msalign.widgets.alignment(msalign.Workflow("align", {"runs": data / "lcms-bsa"}))
    yield guide
    guide.close()


def go_to(guide, title):
    guide._frame.rail.children[0].click()
    for _ in range(STEPS[title]):
        guide._frame.next.click()
        guide.wait()
    return guide.steps[STEPS[title]]


@pytest.mark.benchmark(group="from a control change to the encoded frame")
@pytest.mark.parametrize(
    ("title", "view"),
    [("Inspect", 0), ("Inspect", 2), ("Align", 0), *(("Verdicts", k) for k in range(4))],
)
def test_redraw(benchmark, guide, title, view):
    control = go_to(guide, title).view.control

    def away():
        control.index = (view + 1) % len(control.options)

    def change():
        control.index = view
        guide._figures.main.draw()
        return guide._figures.main.get_diff_image()

    benchmark.pedantic(change, setup=away, rounds=8, warmup_rounds=1)
    assert guide.error is None


@pytest.mark.benchmark(group="from Cancel to no work running")
def test_cancel(benchmark, guide):
    delays = cycle([0.02, 0.06, 0.1, 0.15, 0.2, 0.25])

    def start():
        go_to(guide, "Options").changed()
        guide._frame.next.click()
        time.sleep(next(delays))

    def cancel():
        assert guide._background.busy
        guide._background.cancel()
        guide.wait()

    benchmark.pedantic(cancel, setup=start, rounds=12)
    assert guide.result is None
