"""The code in the README and the manual runs as it is printed."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stochopt
from stochopt._rules.adaptive.tuning import TUNING

from .helpers import cases

ROOT = Path(__file__).parent.parent
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def code_of(path):
    text = path.read_text(encoding="utf-8")
    return text if path.suffix == ".py" else "\n".join(PYTHON_BLOCK.findall(text))


SOURCES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/*.py"))]


@cases("path", filter(code_of, SOURCES), quick=(0,), ids=lambda path: path.name)
def test_runs_without_warnings(path, tmp_path, monkeypatch):
    if path.name == "ngspice_filter.py" and not shutil.which("ngspice"):
        pytest.skip("needs ngspice: apt-get install ngspice")
    monkeypatch.setenv("MPLBACKEND", "agg")
    script = tmp_path / "script.py"
    script.write_text(code_of(path), encoding="utf-8")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.rst").read_text(encoding="utf-8")
    assert set(stochopt.__all__) <= set(
        re.findall(r"auto\w+:: (?:stochopt\.)?(\w+)$", reference, re.M)
    )


def test_the_table_of_tuning_has_each_number():
    page = (ROOT / "docs" / "adaptive.md").read_text(encoding="utf-8")
    shown = dict(re.findall(r"^\| `(\w+)` \| ([^|]+) \|", page.partition("## Tuning")[2], re.M))
    assert shown == {
        name: f"{value:.3g}" if isinstance(value, float) else str(value)
        for name, value in vars(TUNING).items()
    }
