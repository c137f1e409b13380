import pandas as pd
import pytest

from msalign.errors import FileError
from msalign.io import read_run

FORMS = {
    "plain": "time,100.5,200\n30,0,1234.5\n90,7,8\n",
    "minutes": "Time (min),100.5,200\n0.5,0,1234.5\n1.5,7,8\n",
    "milliseconds": "rt_ms,mz_100.5,mz_200\n30000,0,1234.5\n90000,7,8\n",
    "German": "Lauf 1\n\nZeit [min];100,5;200\n0,5;0;1.234,5\n1,5;7;8\n",
    "aligned": "  time (min)  100.5  200\n  0.5  0  1234.5\n  1.5  7  8\n",
    "NumPy": "# time 100.5 200\n3e1 0 1.2345e3\n9e1 7 8\n",
    "R": '"","time","X100.5","X200"\n"1",30,0,1234.5\n"2",90,7,8\n',
    "R row names": '"100.5" "200"\n"30" 0 1234.5\n"90" 7 8\n',
    "no corner": ",100.5,200\n30,0,1234.5\n90,7,8\n",
    "unsorted": "time,200,100.5\n90,8,7\n30,1234.5,\n",
    "trailing": "time,100.5,200,\n30,0,1234.5,\n90,7,8,\n,,,\n",
}


def read(tmp_path, text, **options):
    (tmp_path / "m.txt").write_text(text)
    return read_run(tmp_path / "m.txt", **options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_run(tmp_path, form):
    run = read(tmp_path, FORMS[form])
    assert run.to_frame().to_numpy().tolist() == [[30, 200, 1234.5], [90, 100.5, 7], [90, 200, 8]]
    assert run.centroided


@pytest.mark.parametrize("delimiter", [",", "\t", " ", ";", ", "])
def test_channels_without_a_header_count_from_one(tmp_path, delimiter):
    run = read(tmp_path, "1,0,5\n2,6,7\n".replace(",", delimiter), time_unit="min")
    assert (run.times.tolist(), run.mz.tolist()) == ([60, 120], [2, 1, 2])


def test_a_stated_unit_wins_over_the_option(tmp_path):
    assert read(tmp_path, FORMS["minutes"], time_unit="ms").times.tolist() == [30, 90]


def test_a_workbook_is_a_matrix_too(tmp_path):
    pd.DataFrame({"time": [1, 2], 100.125: [3, 4]}).to_excel(tmp_path / "m.xlsx", index=False)
    assert read_run(tmp_path / "m.xlsx").mz.tolist() == [100.125, 100.125]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("file,group\na.mzML,ko\n", "'group' is not an m/z value"),
        ("rt,mz,intensity\n1,100,5\n", "'mz' is not an m/z value"),
        ("sample,1,2\n1,5,6\n", "'sample', not a time"),
        ("about 1,5,6\n2,5,6\n", "'about 1', not a time"),
        (",7,0\n2,5,6\n", "neither a time nor rising"),
        (",100,200\n,5,6\n", "first column is empty"),
        ("100 5\n101 6\n", "one spectrum"),
        ("time,100,200\n", "no rows"),
        ("time,100,200\n1,2,3\n2,3", "line 3 has 2 of 3 columns"),
        ("time,100,200\n1,2,3\n2,3,4\n3,4,5\n4,3,4,5\n", "line 5 has more values"),
        ("time,100,200\n1,2,3\n2,x,4\n", "line 3, column 2: 'x' is not a number"),
        ("time\t100\t200\n1\t2,345\t3\n", "'2,345' is ambiguous"),
    ],
)
def test_another_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(FileError, match=cause):
        read(tmp_path, text)
