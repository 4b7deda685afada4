from pathlib import Path

import pytest

SLIP = """
from trafficengine._compiler.jit import kernel
from trafficengine._forward.workspace import Run

@kernel
def slip(run: Run) -> float:
    return run.ports.demand[0] + run.ports.suply[0]
"""


def test_mypy_rejects_a_misspelt_field_in_a_kernel(monkeypatch, tmp_path):
    api = pytest.importorskip("mypy.api")
    monkeypatch.chdir(Path(__file__).parents[2])
    (tmp_path / "slip.py").write_text(SLIP)
    report, _, status = api.run([str(tmp_path / "slip.py")])
    assert status == 1
    assert [line for line in report.splitlines() if "error:" in line and '"suply"' not in line] == []
