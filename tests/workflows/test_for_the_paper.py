"""Workbooks, methods paragraphs, left-out samples, and tables that are searched."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import expect

import msalign
from msalign.plots.marks import colour_samples, pointed_at
from msalign.plots.minutes import show_minutes
from msalign.plots.overlay import overlay
from msalign.report.blocks import ReportTable
from msalign.report.row_search import RowSearch
from tests.browser import chromium  # noqa: F401

MARKED = "</script><img src=x>"


@pytest.fixture(scope="module")
def groups(tmp_path_factory):
    table, sheet = msalign.write_example("groups", tmp_path_factory.mktemp("groups"))
    return pd.read_csv(table), pd.read_csv(sheet)


def test_the_workbook_has_every_table_and_no_formula(groups, tmp_path):
    table, sheet = groups
    result = msalign.compare_groups(table.assign(gene="=1+" + table["gene"]), sheet)
    result.save(tmp_path, xlsx=True, report=False)
    assert not (tmp_path / "report.html").exists()
    sheets = pd.read_excel(tmp_path / "tables.xlsx", sheet_name=None)
    assert list(sheets) == list(result.tables())
    for column in ("p_value", "lower"):
        expected = result.differences[column].to_numpy()
        assert sheets["differences"][column].to_numpy(float) == pytest.approx(expected, nan_ok=True)
    cells = openpyxl.load_workbook(tmp_path / "tables.xlsx")["differences"][2]
    assert [cell.data_type for cell in cells if cell.value == "=1+GENE1"] == ["s"]


def test_methods_follow_what_ran(groups):
    plain = msalign.compare_groups(*groups, normalize="none", gaps=False).methods()
    full = msalign.compare_groups(*groups, subject="mouse").methods()
    assert f"msalign {msalign.__version__}" in plain
    assert "\nSmyth (2004). Linear models" in plain
    for words in ("(1|mouse)", "normalised", "Missing values"):
        assert (words in full, words in plain) == (True, False)


def test_leaving_out_is_as_if_the_sample_were_not_there(groups, runs):
    table, sheet = groups
    name = sheet["sample"][3]
    rest = table.drop(columns=name), sheet.drop(3)
    for analysis, more in (
        (msalign.compare_groups, ()),
        (msalign.variance_components, ("~ group",)),
    ):
        left = analysis(table, sheet, *more, leave_out=name)
        assert left.to_frame().equals(analysis(*rest, *more).to_frame())
        assert "Left out by choice" in left._repr_html_()
    left = msalign.find_features(runs, leave_out=runs[1].name)
    assert left.to_frame().equals(msalign.find_features(runs[::2]).to_frame())
    spectra, _ = msalign.simulate.tof_spectra(4, n_points=3000)
    left = msalign.align_spectra(spectra, leave_out=spectra[0].name)
    assert left.to_frame().equals(msalign.align_spectra(spectra[1:]).to_frame())
    with pytest.raises(msalign.InputError, match="No run matches"):
        msalign.compare_groups(table, sheet, leave_out="nobody")


def test_integration_leaves_a_sample_out(tmp_path):
    genes, proteins, _ = msalign.simulate.paired_omics(12, n_genes=50, n_proteins=30)
    name, effort = genes.columns[2], {"permutations": 19, "bootstraps": 5}
    left = msalign.integrate(genes, proteins, leave_out=name, **effort)
    direct = msalign.integrate(genes.drop(columns=name), proteins.drop(columns=name), **effort)
    assert left.pairs.equals(direct.pairs)


@pytest.mark.parametrize(
    ("search", "found"),
    [
        ("alb", "ad"),
        ("300.2", "ab"),
        ("m/z 300,2 q<0.01", "a"),
        ("peptidek", "c"),
        ("q > 1e-2 m/z < 400", "b"),
        ("Local FDR ≥ +0,5", "d"),
        ("(", ""),
        ("nothing < 3", ""),
    ],
)
def test_searching_rows(search, found):
    frame = pd.DataFrame(
        {
            "feature": list("abcd"),
            "gene": ["ALB", None, "TF", "Alb2"],
            "mz": [300.188, 300.29, 300.31, 1300.2],
            "q_value": [0.001, 0.02, np.nan, 0.5],
            "lfdr": [0, 0, 0, 0.9],
            "sequences": ["", "", "AAK PEPTIDEK", ""],
        }
    )
    rows = RowSearch(
        ReportTable(frame, {"gene": "Gene", "mz": "m/z", "q_value": "q", "lfdr": "Local FDR"})
    )
    assert "".join(frame["feature"][rows.rows(search)]) == found
    assert rows.rows("", "q_value", descending=True).tolist() == [3, 1, 0, 2]
    assert rows.rows("", "gene").tolist() == [0, 3, 2, 1]


def test_each_of_400_lines_is_named_and_coloured_in_minutes():
    figure, times = Figure(), np.linspace(0, 600, 900)
    ax = overlay({f"s{k}": (times, k + 0 * times) for k in range(400)}, figure.subplots())
    ax.set(xlabel="Retention time (s)", ylim=(200, 220))
    colour_samples(figure, {f"s{k}": "ab"[k % 2] for k in range(400)})
    show_minutes(figure)
    figure.draw_without_rendering()
    assert pointed_at(ax, *ax.transData.transform([300, 211.2])).name == "s211"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b"]
    assert len({line.get_color() for line in ax.lines}) == 2
    assert dict(zip(ax.get_xticks(), ax.get_xticklabels(), strict=True))[240].get_text() == "4"


def test_a_protein_of_one_channel_shows_that_channel():
    peptides, _ = msalign.simulate.silac_peptides(60)
    is_own = peptides["protein"] == "P00008"
    peptides.loc[is_own, "heavy"] = np.nan
    result = msalign.quantify_proteins(peptides)
    ax = msalign.plots.protein_peptides(result, "P00008", ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["light"]
    expected = np.log10(peptides.loc[is_own, "light"]).sort_values().to_numpy()
    assert np.sort(ax.lines[0].get_xdata()) == pytest.approx(expected)


def test_the_report_in_a_browser(chromium, groups, tmp_path):  # noqa: F811
    table, sheet = groups
    result = msalign.compare_groups(table.assign(gene=MARKED + table["gene"]), sheet)
    page = chromium.new_page(viewport={"width": 1366, "height": 768})
    faults = []
    page.on("pageerror", faults.append)
    page.on("request", lambda sent: sent.url.startswith(("file:", "data:")) or faults.append(sent))
    page.goto((result.save(tmp_path) / "report.html").as_uri())

    image = page.locator("figure img").first
    image.scroll_into_view_if_needed()
    x, y, label = page.locator("figure script").first.evaluate("s => JSON.parse(s.textContent)[0]")
    box = image.bounding_box()
    page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"])
    expect(page.locator(".tip")).to_have_text(label)
    assert label.startswith(MARKED)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download as SVG").first.click()
    assert "<svg" in download.value.path().read_text()

    page.get_by_role("link", name="All features").click()
    section = page.locator("section", has=page.get_by_role("heading", name="All features"))
    expect(section.get_by_role("searchbox")).to_be_in_viewport()
    section.get_by_text("log2 fold change").click()
    lowest = result.differences.nsmallest(1, "log2_fold_change")["gene"].iloc[0]
    expect(section.locator("tbody tr").first).to_contain_text(lowest)
    section.get_by_role("searchbox").fill("gene1499")
    expect(section.locator("tbody tr")).to_have_count(2)
    expect(page.locator("img[src=x]")).to_have_count(0)
    assert faults == []
    page.close()
