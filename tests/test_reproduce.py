"""`make docs` runs all the experiments. These are the ones with a known outcome."""

import csv

from gpde_ops._experiments import _paper
from gpde_ops.cli import main


def test_the_report_holds_tables_figures_and_computed_verdicts(tmp_path, monkeypatch):
    assert main(["reproduce", "--only", "eigenvalues", "thin_structures", "-o", str(tmp_path)]) == 0
    report = (tmp_path / "report.md").read_text("utf-8")
    assert "**Matches in digits:** the uniform eigenvalues" in report
    assert "**Does not match:** the nonuniform eigenvalues" in report
    assert "**Matches in trend:** nonuniform weights are more accurate" in report
    assert (tmp_path / "thin_structures.png").stat().st_size > 5000
    with open(tmp_path / "eigenvalues.csv", encoding="utf-8") as file:
        assert list(csv.reader(file))[1][:3] == ["3", "-0.3331410", "-0.3331411"]
    monkeypatch.setitem(_paper.SMALLEST_EIGENVALUE, "uniform", [-0.3] * 8)
    assert main(["reproduce", "--only", "eigenvalues", "-o", str(tmp_path)]) == 0
    assert "Matches in digits" not in (tmp_path / "report.md").read_text("utf-8")
