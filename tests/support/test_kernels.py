"""Compiled functions on a read-only install."""

import runpy
from pathlib import Path

import numba

import qnm_plugins


def test_a_kernel_runs_with_no_folder_for_its_cache(tmp_path, monkeypatch):
    """Files stand in for folders that cannot be written, because root can write to any."""
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    source = tmp_path / "doubling.py"
    source.write_text(
        "from qnm_plugins.support.kernels import kernel\n@kernel()\ndef twice(x): return 2 * x\n"
    )
    twice = runpy.run_path(str(source))["twice"]
    assert twice(21) == 42
    assert twice.signatures
    assert twice.stats.cache_path is None


def test_no_module_asks_numba_for_a_cache_itself():
    sources = Path(qnm_plugins.__file__).parent.rglob("*.py")
    asking = [path.name for path in sources if "cache=True" in path.read_text(encoding="utf-8")]
    assert asking == ["kernels.py"]
