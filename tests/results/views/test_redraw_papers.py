import numpy as np
import pytest
from PIL import Image

import redraw_papers


@pytest.mark.judge
def test_one_command_redraws_every_experiment(tmp_path, monkeypatch):
    monkeypatch.setattr(redraw_papers, "PAIRS", redraw_papers.PAIRS[:1])  # each sweep starts its own workers
    redraw_papers.main([str(tmp_path), "--points", "2", "--evaluations", "3"])
    for name in ("gkm_levels", "gkm_front", "ghu_fronts", "guidance", "bressan"):
        assert np.asarray(Image.open(tmp_path / f"{name}.png").convert("L")).std() > 5
