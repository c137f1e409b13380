"""How quickly a guide answers in the browser with 250,000 rows, and the size of that report."""

import time

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from tests.browser import chromium  # noqa: F401
from tests.widgets.test_browser import lab, open_notebook  # noqa: F401

ROWS, TRIES = 250_000, 5
SOURCE = """import msalign.widgets
settings = {"table": "large.parquet", "samples": "large.csv"}
msalign.widgets.compare(msalign.Workflow("compare", settings))"""
# Resolves once the table's text, or the right plot's picture, is another.
CHANGED = """part => {
  const state = () => part === 'table' ? document.querySelector('.ms-table tbody').textContent
    : document.querySelectorAll('.jupyter-matplotlib-canvas-container canvas')[2].toDataURL();
  const before = state();
  window.changed = new Promise(done => {
    const look = () => state() === before ? setTimeout(look, 10) : done();
    look();
  });
}"""


def write_study(folder):
    rng, names = np.random.default_rng(0), [f"s{k}" for k in range(8)]
    logs = rng.normal(20, 2, (ROWS, 1)) + rng.normal(0, 0.3, (ROWS, 8))
    logs[: ROWS // 20, 4:] += rng.normal(0, 2, (ROWS // 20, 1))
    about = {
        "feature": [f"F{k}" for k in range(ROWS)],
        "gene": [f"GENE{k}" for k in rng.integers(20_000, size=ROWS)],
        "mz": rng.uniform(300, 1500, ROWS),
        "rt": rng.uniform(0, 3600, ROWS),
    }
    pd.DataFrame(about | dict(zip(names, 2**logs.T, strict=True))).to_parquet(
        folder / "large.parquet"
    )
    sheet = pd.DataFrame({"sample": names, "group": ["control"] * 4 + ["treated"] * 4})
    sheet.to_csv(folder / "large.csv", index=False)


def test_large_table(open_notebook, lab, capsys):  # noqa: F811
    write_study(lab[0])
    screen = open_notebook("compare_guide", SOURCE)
    screen.next("Design")
    screen.next("Differences")
    page, panel = screen.page, screen.panel
    headings = ["Gene", "m/z", "Feature", "log2 fold change", "Time (s)"]
    searches = ["gene123", "800.25", "q < 0.001", "F1999", "gene7 500"]
    actions = {
        "sort": ("table", lambda k: panel.locator(".ms-table th", has_text=headings[k]).click()),
        "click": ("plot", lambda k: screen.rows.nth(k).click()),
        "search": ("table", lambda k: panel.get_by_role("searchbox").fill(searches[k])),
    }
    lines = []
    for name, (part, act) in actions.items():
        seconds = []
        for k in range(TRIES):
            page.wait_for_timeout(1000)
            page.evaluate(CHANGED, part)
            start = time.perf_counter()
            act(k)
            page.evaluate("window.changed")
            seconds.append(time.perf_counter() - start)
        lines.append(f"{name}: median {np.median(seconds):.2f} s, at most {max(seconds):.2f} s")
    screen.next("Export")
    screen.press("Save tables and report")
    expect(panel).to_contain_text("Saved report.html")
    size = (lab[0] / "msalign-compare/report.html").stat().st_size
    with capsys.disabled():
        print("", *lines, f"report: {size / 1e6:.1f} MB", sep="\n")
