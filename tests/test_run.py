import numpy as np
import pytest

from msalign import InputError, Run


def test_untidy_scans_are_repaired_and_counted():
    run = Run.from_scans([2, 1, 3], [([5, 0, 4], [1, 9, -2]), ([], []), ([7, np.nan], [3, 3])])
    assert run.to_frame().to_numpy().tolist() == [[2, 4, 0], [2, 5, 1], [3, 7, 3]]
    assert sorted(run.repairs.values()) == [1, 1, 1, 2]
    assert run.tic().tolist() == [0, 1, 3]
    assert run.xic(7).tolist() == [0, 0, 3]


def test_a_run_cannot_be_changed_through_its_input():
    times = np.array([1.0, 2.0])
    run = Run.from_matrix(times, [100], [[1], [2]])
    times[0] = 9
    assert run.times[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        run.mz[0] = 1


def test_a_transposed_matrix_is_refused():
    with pytest.raises(InputError, match="a row for each time"):
        Run.from_matrix([1, 2], [100, 101, 102], np.ones((3, 2)))
