import subprocess
import sys
from pathlib import Path

import pytest

SLIP = """
from trafficengine._core.jit.compiler import kernel
from trafficengine._solver.forward.workspace import Run

@kernel
def slip(run: Run) -> float:
    return run.ports.demand[0] + run.ports.suply[0]
"""


def test_mypy_rejects_a_misspelt_field_in_a_kernel(monkeypatch, tmp_path):
    """In a process of its own, as mypy changes the limit on recursion and the collector's settings."""
    pytest.importorskip("mypy")
    monkeypatch.chdir(Path(__file__).parents[2])
    (tmp_path / "slip.py").write_text(SLIP)
    checked = subprocess.run([sys.executable, "-m", "mypy", tmp_path / "slip.py"], capture_output=True, text=True)
    assert checked.returncode == 1
    assert '"suply"' in checked.stdout
    assert [line for line in checked.stdout.splitlines() if "error:" in line and '"suply"' not in line] == []
