import base64
import json
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from qnm_plugins.channels import sequence
from qnm_plugins.cli.main import main
from qnm_plugins.device.demo import write_demo_files
from qnm_plugins.validation.results import CHECKS

STORED = Path(__file__).parents[1] / "stored" / "validation_v1.json"
QUICK = ("--only", "idles", "--effort", "0.1", "--seed", "1")


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def validate(*arguments):
    return CliRunner().invoke(main, ["validate", *map(str, arguments)], catch_exceptions=False)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    @property
    def plots(self):
        sources = (link.partition(",")[2] for link in self.links if link.startswith("data:"))
        return [ElementTree.fromstring(base64.b64decode(source)) for source in sources]


def test_the_demo_device_passes_and_its_report_is_self_contained():
    result = validate("--effort", "0.1", "--seed", "1")
    assert result.exit_code == 0
    assert "No disagreement" in result.stdout
    assert "memory, memory='gate', echo in 200 us: The average gate error is 1." in result.stdout
    assert result.stderr == "Saved validation.html and validation.json\n"

    saved = json.loads(Path("validation.json").read_text())
    assert saved["verdict"] == "poor"
    assert [check["name"] for check in saved["checks"]] == list(CHECKS)
    assert {row["verdict"] for c in saved["checks"] for row in c["rows"]} == {"agrees", "poor"}
    page = Page("validation.html")
    assert all(title in page.text for title in CHECKS.values())
    assert len(page.plots) == len(CHECKS) + 1
    assert all(link.startswith(("data:image/svg+xml", "#")) for link in page.links)
    assert not page.tags & {"script", "link", "iframe"}


def test_a_disagreement_exits_with_3_and_is_still_reported(monkeypatch):
    original = sequence.idle_map
    monkeypatch.setattr(sequence, "idle_map", lambda gamma1: original(2 * gamma1))
    result = validate(*QUICK)
    assert result.exit_code == 3
    assert "Disagreement in 4 of 4 comparisons" in result.stdout
    assert json.loads(Path("validation.json").read_text())["verdict"] == "disagrees"
    assert "Disagreement in 4 of 4 comparisons" in Page("validation.html").text


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such file name")
def test_a_name_stays_text_in_the_page_and_in_its_plots(tmp_path):
    name = '<b id="x">$\\nosuch{$ & {{ 7*7 }} 量子\x01.toml'
    path = write_demo_files(tmp_path).rename(tmp_path / name)
    result = validate(path, *QUICK, "--out", "r.html")
    assert (result.exit_code, result.stderr) == (0, "Saved r.html and r.json\n")
    shown = name.replace("\x01", "\N{REPLACEMENT CHARACTER}")
    page = Page("r.html")
    assert page.text.count(f"Validation of {shown}") == 2
    assert '<b id="x">' not in Path("r.html").read_text(encoding="utf-8")
    assert f"The spectra of {shown}" in page.plots[-1].itertext()


def shape(value):
    if isinstance(value, dict):
        return {key: dict if key == "settings" else shape(item) for key, item in value.items()}
    return [shape(item) for item in value] if isinstance(value, list) else type(value)


def test_the_json_has_the_stored_format():
    result = validate(*QUICK, "--json")
    assert result.stdout == Path("validation.json").read_text()
    now, stored = json.loads(result.stdout), json.loads(STORED.read_text())
    assert (now["format"], now["version"]) == (stored["format"], stored["version"])
    assert shape(now) == shape(stored)
    values = [[row["value"] for row in each["checks"][0]["rows"]] for each in (now, stored)]
    assert values[0] == pytest.approx(values[1], rel=1e-4)


def test_a_device_with_nothing_to_check_says_so():
    Path("quiet.toml").write_text("version = 1\nrabi_hz = 1e5\n")
    result = validate("quiet.toml")
    assert result.exit_code == 0
    assert "Nothing was compared" in result.stdout
    assert "These qubits have no noise" in Page("validation.html").text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.toml"], "missing.toml"),
        (["--out", "report.json"], "End its name in .html"),
        (["--out", "nowhere/report.html"], "folder does not exist"),
        (["--effort", "0"], "effort must be from 0.1 to 100"),
        (["--effort", "nan"], "effort must be a finite number"),
        (["--qubit", "2", "--partner", "2"], "two different qubit numbers"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, message):
    result = validate(*arguments)
    assert result.exit_code == 1
    assert message in result.stderr
    assert not list(Path().iterdir())
