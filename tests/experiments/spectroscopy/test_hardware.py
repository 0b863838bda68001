"""The example that predicts a real transmon's decays gives the figures in the docs."""

import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[3] / "examples" / "predict_cpmg.py"


@pytest.mark.filterwarnings("ignore::qnm_plugins.AccuracyWarning")
def test_three_decays_predict_the_other_eight(real_data, tmp_path, monkeypatch, capsys):
    path = real_data / "decays" / "ibm_cpmg.csv"
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE), str(path), "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed.startswith("Measured decays. The rms miss on the 8 ")
    filters, shot, gate, single_t2 = map(float, re.findall(r"(\d\.\d{4})  \(", printed))
    assert filters == pytest.approx(0.007, abs=5e-4)
    assert single_t2 == pytest.approx(0.20, abs=5e-3)
    # The quick run's 500 shots scatter by 0.02.
    assert shot < 0.04 < 0.1 < gate
