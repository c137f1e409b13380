"""The guides in JupyterLab, on a laptop's screen and by mouse and keys alone.

MSALIGN_SCREENSHOTS=FOLDER keeps a picture of every step.
"""

import os
import re
import secrets
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from playwright.sync_api import expect

import msalign
from tests.browser import chromium  # noqa: F401

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def lab(
    chromium,  # noqa: F811
    tmp_path_factory,
):
    """The folder of the notebooks, and the address of a JupyterLab that serves it on loopback."""
    home, folder = tmp_path_factory.mktemp("jupyter"), tmp_path_factory.mktemp("notebooks")
    subprocess.run([sys.executable, "-m", "msalign", "notebooks", folder, "--no-open"], check=True)
    token = secrets.token_hex(16)
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        f"--IdentityProvider.token={token}",
        "--LabApp.news_url=",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    settings = home / "lab/user-settings/@jupyterlab/apputils-extension"
    settings.mkdir(parents=True)
    (settings / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    homes = {f"JUPYTER_{name}_DIR": str(home) for name in ("CONFIG", "DATA", "RUNTIME")}
    with (home / "log").open("w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options],
            cwd=folder,
            env=os.environ | homes,
            stdout=log,
            stderr=log,
        )
    try:
        for _ in range(600):
            if found := re.search(r"http://127\.0\.0\.1:[1-9]\d*", (home / "log").read_text()):
                break
            time.sleep(0.1)
        assert found, (home / "log").read_text()
        yield folder, f"{found[0]}/lab/tree/{{}}.ipynb?token={token}&reset"
    finally:
        server.terminate()
        server.wait(30)


class Screen:
    def __init__(self, page, name):
        self.page, self.name, self.count, self.clicks = page, name, 0, 0
        self.panel = page.locator(".ms-guide:visible").last
        self.rows = self.panel.locator(".ms-table tbody tr")

    def run_cell(self, index):
        self.page.locator(".jp-CodeCell .cm-content").nth(index).click()
        self.page.keyboard.press("Control+Enter")

    def click(self, target, **options):
        self.clicks += 1
        target.click(timeout=60_000, **options)

    def press(self, label):
        self.click(self.panel.get_by_role("button", name=label, exact=True))

    def type(self, box, text):
        self.click(box)
        self.page.keyboard.press("Control+a")
        self.page.keyboard.type(text)

    def search(self, text):
        self.type(self.panel.get_by_role("searchbox"), text)

    def choose(self, option):
        box = self.panel.locator("select:visible", has_text=option).first
        self.click(box)
        self.page.keyboard.type(option)
        self.page.keyboard.press("Enter")
        expect(box).to_have_value(option)

    def open_folder(self, folder):
        self.type(self.panel.get_by_placeholder("Folder").locator("visible=true"), f"{folder}\n")

    def next(self, title, button="Next"):
        self.press(button)
        expect(self.panel.locator("h3")).to_contain_text(title)
        expect(self.panel.locator(".ms-busy")).to_have_count(0)
        if title != "Export":
            following = self.panel.get_by_role("button", name="Next", exact=True)
            expect(following).to_be_enabled()
            expect(following).to_be_in_viewport(ratio=1)
        expect(self.panel.locator(".ms-error")).to_have_count(0)
        expect(self.panel.locator("h3")).to_be_in_viewport(ratio=1)
        for plot in self.panel.locator(".jupyter-matplotlib:visible").all():
            expect(plot).to_be_in_viewport(ratio=0.99)
        self.keep(title)

    def point_at(self, words, pane=0):
        """Move the mouse over a plot's coloured dots until these words are shown."""
        canvas = self.panel.locator(".jupyter-matplotlib:visible").nth(pane).locator("canvas").first
        self.page.wait_for_function(
            f"canvas => ({COLOURED})(canvas).length", arg=canvas.element_handle()
        )
        box, pointer = canvas.bounding_box(), self.panel.locator(".ms-pointer")
        for x, y in canvas.evaluate(COLOURED):
            place = box["x"] + x, box["y"] + y
            self.page.mouse.move(*place)
            self.page.wait_for_timeout(150)
            if words in pointer.inner_text():
                return place
        pytest.fail(f"No point is called {words}")

    def keep(self, label):
        if folder := os.environ.get("MSALIGN_SCREENSHOTS"):
            self.page.wait_for_timeout(1200)
            self.count += 1
            self.page.screenshot(path=Path(folder) / f"{self.name}-{self.count:02}-{label}.png")


# One pixel of each orange patch of a canvas, from the top down.
COLOURED = """canvas => {
  const {data, width} = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
  const found = [];
  for (let k = 0; k < data.length; k += 4) {
    const x = k / 4 % width, y = Math.floor(k / 4 / width);
    const isOrange = data[k] > 200 && data[k + 1] < 130 && data[k + 2] < 40;
    if (isOrange && !found.some(([a, b]) => Math.hypot(a - x, b - y) < 3)) found.push([x, y]);
  }
  return found;
}"""


@pytest.fixture
def open_notebook(chromium, lab, request):  # noqa: F811
    page = chromium.new_page(viewport={"width": 1366, "height": 768})
    elsewhere = []
    page.on(
        "request",
        lambda sent: (
            elsewhere.append(sent.url)
            if "127.0.0.1" not in sent.url and not sent.url.startswith("data:")
            else None
        ),
    )

    def start(name, source=None):
        own = re.sub(r"\W", "_", request.node.name)
        notebook = nbformat.read(lab[0] / f"{name}.ipynb", 4)
        notebook.cells[1].source = source or notebook.cells[1].source
        nbformat.write(notebook, lab[0] / f"{own}.ipynb")
        page.goto(lab[1].format(own))
        expect(page.get_by_text(re.compile(r"\| Idle"))).to_be_visible()
        screen = Screen(page, own.removeprefix("test_")[:12] + own[-8:])
        screen.run_cell(0)
        expect(screen.panel).to_be_visible()
        return screen

    yield start
    if folder := os.environ.get("MSALIGN_SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{request.node.name}-end.png")
    page.close()
    assert elsewhere == []


def test_faahko_from_files_to_a_figure(open_notebook, lab, data):
    screen = open_notebook("start")
    screen.keep("Start")
    screen.click(screen.panel.get_by_role("button", name="LC-MS runs").first)
    screen.open_folder(data / "lcms-faahko")
    expect(screen.panel).to_contain_text("ko15.CDF.gz")
    screen.press("Add all")
    expect(screen.panel).to_contain_text("Chosen: 6")
    screen.keep("Runs")

    screen.clicks = 0
    screen.next("Samples")
    screen.press("Use design.tsv")
    expect(screen.panel.get_by_label("group of wt15.CDF.gz")).to_have_value("WT")
    for title in ("Inspect", "Options", "Filter", "Features"):
        screen.next(title)
    screen.next("Design", "Compare groups ›")
    screen.next("Differences")
    screen.page.mouse.click(*screen.point_at("m/z 300.1"))  # It is 300.19.
    screen.clicks += 1
    expect(screen.panel.locator("tr[aria-selected=true]")).to_contain_text("300.1")
    screen.point_at(", group ", pane=1)
    screen.keep("Evidence")
    screen.press("Save figure…")
    screen.choose("Right")
    screen.press("Save SVG")
    expect(screen.panel.get_by_role("link", name="Download")).to_be_visible()
    screen.keep("Saved")
    (figure,) = (lab[0] / "msalign-figures").glob("f*.svg")
    assert "m/z 300.1" in figure.read_text()
    assert "Aligned retention time" in figure.read_text()
    print(f"clicks: {screen.clicks}")
    assert screen.clicks <= 15

    screen.next("Export")
    screen.press("Save tables and report")
    with screen.page.expect_popup() as popup:
        screen.click(screen.panel.get_by_role("link", name="Open the report"))
    expect(popup.value.locator("h1")).to_have_text("Comparison report")
    screen.keep("Exported")


def test_silac_search_keys_and_restart(open_notebook, data):
    screen = open_notebook("silac_guide")
    page, cells = screen.page, screen.page.locator(".jp-Notebook .jp-Cell")
    screen.open_folder(data / "silac-sinv")
    screen.click(screen.panel.get_by_role("option", name="RIC_peptides.tsv.gz"))
    kinds = cells.evaluate_all("cells => cells.map(c => c.matches('.jp-CodeCell'))")
    for key in ("m", "d", "d", "Control+a"):
        page.keyboard.press(key)
    expect(screen.panel.locator("option:checked:visible")).to_have_count(3)
    assert cells.evaluate_all("cells => cells.map(c => c.matches('.jp-CodeCell'))") == kinds
    expect(page.locator(".jp-mod-multiSelected")).to_have_count(0)
    screen.click(screen.panel.get_by_role("option", name="RIC_peptides.tsv.gz"))
    screen.press("Add selected")
    for title in ("Peptides", "Missing signals", "Method"):
        screen.next(title)
        page.keyboard.press("m")
    screen.click(screen.panel.get_by_role("checkbox", name="Centre"))
    screen.next("Proteins")
    screen.search("HNRNPK")
    expect(screen.rows).to_have_count(2)
    screen.click(screen.rows.filter(has_text="Q5T6W5"))
    expect(screen.panel.locator(".ms-pointer")).to_contain_text("IITITGTQDQIQNAQYLLQNSVK")
    screen.keep("HNRNPK")

    screen.run_cell(0)
    expect(screen.panel.locator("tr[aria-selected=true], .ms-pointer").first).to_contain_text(
        "HNRNPK"
    )
    screen.click(page.get_by_role("button", name="Restart the kernel", exact=True))
    screen.click(page.get_by_role("button", name="Confirm Kernel Restart"))
    expect(page.locator(".jp-Dialog")).to_have_count(0)
    page.wait_for_timeout(1000)
    expect(page.get_by_text(re.compile(r"\| Idle"))).to_be_visible()
    screen.run_cell(0)
    expect(screen.panel).to_contain_text("Your earlier choices are back")
    expect(screen.panel).to_contain_text("1. RIC_peptides.tsv.gz")
    screen.next("Method", "4 Method ↻")
    expect(screen.panel.get_by_role("checkbox", name="Centre")).not_to_be_checked()


def test_the_sheet_editor_and_names_with_markup(open_notebook, lab):
    screen = open_notebook("spectra_guide")
    keys, marked = screen.page.keyboard, "<img src=x onerror=alert(1)>"
    screen.press("Use example data")
    expect(screen.panel).not_to_contain_text("Chosen: 0")
    screen.next("Samples")
    screen.type(screen.panel.get_by_placeholder("Name of a new column"), "day")
    screen.press("Add column")
    days = screen.panel.get_by_label("day of")
    screen.type(days.first, marked)
    keys.press("Control+d")
    expect(days.last).to_have_value(marked)
    screen.click(days.nth(2))
    screen.page.context.grant_permissions(["clipboard-write"])
    screen.page.evaluate("navigator.clipboard.writeText('tue\\r\\nwed\\r\\n')")
    keys.press("Control+v")
    expect(days.nth(3)).to_have_value("wed")
    keys.press("Alt+ArrowUp")
    expect(days.nth(1)).to_have_value("tue")
    screen.keep("Edited")
    screen.next("Options")
    screen.choose("group")
    screen.next("Peaks")
    screen.point_at(marked, pane=1)
    expect(screen.panel.locator("img[src=x]")).to_have_count(0)
    screen.next("Export")
    screen.press("Save tables and report")
    expect(screen.panel).to_contain_text("Saved report.html")
    factors = pd.read_csv(lab[0] / "msalign-spectra/sample_factors.csv")
    assert factors["day"][:4].tolist() == [marked, "tue", marked, "wed"]


def test_a_table_sorts_filters_and_keeps_markup_as_text(open_notebook, lab):
    table, sheet = msalign.write_example("groups", lab[0] / "marked")
    frame = pd.read_csv(table)
    frame.assign(gene="<img src=x>" + frame["gene"]).to_csv(table, index=False)
    settings = {"table": str(table), "samples": str(sheet), "subject": "mouse"}
    source = (
        f"import msalign.widgets\nmsalign.widgets.compare(msalign.Workflow('compare', {settings}))"
    )
    screen = open_notebook("compare_guide", source)
    screen.next("Design")
    screen.next("Differences")
    screen.point_at("<img src=x>GENE")
    screen.search("gene1499")
    expect(screen.rows).to_have_text([re.compile("<img src=x>GENE1499")])
    screen.search("log2 < -0.5")
    screen.click(screen.panel.get_by_text("Only q ≤ 0.05"))
    screen.click(screen.panel.get_by_role("columnheader", name="log2 fold change"))
    result = msalign.compare_groups(**settings).differences.query("contrast == 'high vs control'")
    down = result.query("q_value <= 0.05 and log2_fold_change < -0.5").sort_values(
        "log2_fold_change"
    )
    expect(screen.panel.locator(".dt-info")).to_contain_text(f"of {len(down)}")
    expect(screen.rows.first).to_contain_text(down["feature"].iloc[0])
    screen.click(screen.rows.last)
    screen.page.keyboard.press("ArrowDown")
    expect(screen.panel.locator("tr[aria-selected=true]")).to_contain_text(down["feature"].iloc[5])
    expect(screen.panel.locator("img[src=x]")).to_have_count(0)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("alignment", ["Samples", "Inspect", "Options", "Align", "Verdicts"]),
        ("variance", ["Model", "Components", "Plan"]),
        ("integration", ["Options", "Pairs"]),
    ],
)
def test_other_guides_reach_their_export(open_notebook, lab, name, steps):
    screen = open_notebook(f"{name}_guide")
    screen.press("Use example data")
    screen.page.wait_for_function(
        "[...document.querySelectorAll('.ms-guide input')].some(i => /examples/.test(i.value))"
    )
    screen.keep("First")
    for title in [*steps, "Export"]:
        screen.next(title)
    screen.press("Save tables and report")
    expect(screen.panel).to_contain_text("Saved report.html")
