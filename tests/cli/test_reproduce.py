"""`make docs` runs all the experiments. These are the ones with a known outcome."""

import csv

import numpy as np
import pytest

import gpde_ops as gp
from gpde_ops._experiments import _paper
from gpde_ops._experiments._eigenvalues import smallest_of_gaussian
from gpde_ops.cli import main


def test_the_report_holds_tables_figures_and_computed_verdicts(tmp_path, monkeypatch):
    assert main(["reproduce", "--only", "eigenvalues", "thin_structures", "-o", str(tmp_path)]) == 0
    report = (tmp_path / "report.md").read_text("utf-8")
    assert "**Matches in digits:** the uniform eigenvalues" in report
    assert "**Does not match:** the nonuniform eigenvalues (scaled): off by up to 0.3" in report
    assert "against the paper's -0.303 at a window of 3, which is the opposite sign" in report
    assert "**Matches in trend:** the nonuniform eigenvalues (no patches" in report
    assert "**Matches in trend:** nonuniform weights are more accurate" in report
    assert (tmp_path / "thin_structures.png").stat().st_size > 5000
    with open(tmp_path / "eigenvalues.csv", encoding="utf-8") as file:
        assert list(csv.reader(file))[1][:3] == ["3", "-0.3331410", "-0.3331411"]
    monkeypatch.setitem(_paper.SMALLEST_EIGENVALUE, "uniform", [-0.3])
    monkeypatch.setattr(_paper, "WINDOWS", (3,))
    monkeypatch.setitem(_paper.SMALLEST_EIGENVALUE, "nonuniform", [-0.3])
    assert main(["reproduce", "--only", "eigenvalues", "-o", str(tmp_path)]) == 0
    assert "Matches in digits:" not in (tmp_path / "report.md").read_text("utf-8")


@pytest.mark.parametrize("size", [3, 7])
def test_the_eigenvalue_of_a_gaussian_window_equals_that_of_its_matrix(size):
    weights = np.exp(-np.sum((np.indices((size, size)) - size // 2) ** 2, axis=0) / 15)
    omega = gp.Averaging(gp.stencil_kernel(gp.Grid((12, 12)), weights / weights.sum())).todense()
    assert smallest_of_gaussian(size, 12) == pytest.approx(np.linalg.eigvalsh(omega)[0])
