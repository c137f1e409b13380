"""The manual's examples, run on simulated files that have the names it uses."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msalign
from msalign import simulate

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TESTED_ELSEWHERE = ("demo", "notebooks", "bench")


@pytest.fixture(scope="module")
def examples(tmp_path_factory, mixture):
    folder = tmp_path_factory.mktemp("manual")
    names = ["qc_01", "sample_07", *(f"s{k}" for k in range(6))]
    for k, name in enumerate(names):
        run = mixture.inject(name, drift=simulate.Drift(8, 400, k), noise_points=10, seed=k)
        for place in ("runs", "my_runs", "new_runs", "other_tool")[: 4 if k < 3 else 1]:
            msalign.write_mzml(run, folder / place / f"{name}.mzML")
    msalign.write_mzml(run, folder / "qc_01.mzML.gz")
    design = {"day": list("11112222"), "vial": list("12121212"), "trial": list("11221122")}
    design |= {"group": list("abbaabba"), "blank": list("nyynynny"), "isolate": list("aabbccdd")}
    sheet = pd.DataFrame({"sample": names, "file": [f"runs/{n}.mzML" for n in names], **design})
    sheet.to_csv(folder / "sheet.csv", index=False)
    roles = ["blank1", "QC1", "a1", "QC2", "QC3", "a2", "a3", "QC4"]
    sheet[["file"]].assign(sample=roles).to_csv(folder / "batch.csv", index=False)
    psms = mixture.compounds.head(40).rename(columns={"rt": "rt (s)"})
    psms = psms.assign(peptide=[f"p{k}" for k in range(40)], protein=["ALB", "CAT"] * 20)
    psms.to_csv(folder / "psms.txt", sep="\t", index=False)
    pd.DataFrame({"run": ["sample_07"], "rt": [200.0]}).to_csv(folder / "peptides.csv", index=False)
    msalign.find_features(samples=folder / "sheet.csv").to_frame().to_csv(
        folder / "features.csv", index=False
    )

    (folder / "my_spectra").mkdir()
    for name, spectrum in zip(names, simulate.tof_spectra(8, n_points=6000)[0], strict=True):
        spectrum.to_frame().to_csv(folder / f"my_spectra/{name}.csv", index=False)
    peptides, _ = simulate.silac_peptides(80, n_replicates=3)
    for name, own in zip(("rep1", "rep2", "rep3"), peptides.groupby("replicate"), strict=True):
        own[1].to_csv(folder / f"{name}.txt", sep="\t", index=False)
    shutil.copy(folder / "rep1.txt", folder / "evidence.txt")
    labels = peptides["replicate"].map({"R1": "A", "R2": "B", "R3": "C"})
    peptides.assign(medium=peptides["heavy"], replicate=labels).to_csv(
        folder / "peptides.txt", index=False
    )
    rotated = ["experiment,light,medium,heavy", "A,mock,4h,18h", "B,18h,mock,4h", "C,4h,18h,mock"]
    (folder / "labels.csv").write_text("\n".join(rotated))
    pairs = mixture.compounds.head(20)
    wanted = pairs[["mz", "rt"]].assign(mz_heavy=pairs["mz"] + 0.50168, charge=2)
    wanted.to_csv(folder / "list.csv", index=False)
    for k in (1, 2):
        shutil.copy(folder / f"runs/s{k}.mzML", folder / f"run{k}.mzML")
    genes, proteins, _ = simulate.paired_omics(8, n_genes=100)
    genes.set_axis(names, axis=1).to_csv(folder / "genes.csv")
    proteins.set_axis(names, axis=1).to_excel(folder / "proteins.xlsx")
    (folder / "go_bp.gmt").write_text("\t".join(["GO:1", "a set", *genes.index[:9]]))
    return folder


def blocks(page):
    return re.findall(r"```(sh|python)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "msalign" in str(blocks(p))], ids=lambda p: p.stem
)
def test_examples_run(page, examples, command, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "work"))
    z = np.random.default_rng(0).normal(np.arange(2000) % 10 // 9 * 3)
    names, count = {"msalign": msalign, "z": z, "p": np.linspace(0.001, 1, 99)}, 0
    for language, code in blocks(page):
        if language == "python" and "SLURMCluster" not in code:
            exec(code, names)
            count += 1
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else ():
            words = shlex.split(line, comments=True)
            if words[:1] == ["msalign"] and words[1] not in TESTED_ELSEWHERE:
                outcome = command(*words[1:])
                assert outcome.exit_code == 0, (line, outcome.output)
                count += 1
    assert count


def test_the_reference_is_as_the_code_has_it():
    page = runpy.run_path(str(ROOT / "docs/api_page.py"))["page"]()
    assert (ROOT / "docs/api.md").read_text("utf-8") == page, "run `make api`"
    listed = {*re.findall(r"`(\w+)", page), *re.findall(r"## msalign\.(\w+)", page)}
    assert {*msalign.__all__, *msalign.plots.__all__, *simulate.__all__} - listed == set()


def test_links_lead_somewhere():
    for page in [*PAGES, ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/lessons/*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]
                assert anchor in anchors, (page.name, file, anchor)


def test_the_citation_has_this_version():
    assert f"\nversion: {msalign.__version__}\n" in (ROOT / "CITATION.cff").read_text()
