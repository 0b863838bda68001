"""The code in the README, the docs and the examples runs as written.

A page's ``python`` blocks run in order in one namespace, and so do the ``$ qnm`` lines of its
``console`` blocks, in a folder that holds the demo files. A block after ``<!-- file: NAME -->`` is
written to that file.
"""

import re
import runpy
import shlex
import sys
import types
from pathlib import Path

import pytest
from click.testing import CliRunner

import qnm_plugins as qnm
from qnm_plugins.cli.main import main
from qnm_plugins.device.demo import write_demo_files

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
BLOCK = re.compile(r"(?:^<!-- file: (\S+) -->\s*)?^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run_command(line):
    words = shlex.split(line, comments=True)[2:]
    files = {}
    for sign in "<>":
        if sign in words:
            at = words.index(sign)
            files[sign] = Path(words[at + 1])
            del words[at : at + 2]
    result = CliRunner().invoke(main, words, input=files["<"].read_text() if "<" in files else None)
    assert result.exit_code == 0, f"{line}\n{result.output}\n{result.exception!r}"
    if ">" in files:
        files[">"].write_text(result.stdout)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs(page, tmp_path, monkeypatch):
    write_demo_files(tmp_path / "qnm-demo" if page.name == "README.md" else tmp_path)
    monkeypatch.chdir(tmp_path)
    namespace = vars(types.ModuleType("__main__"))
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        name, language, code = block.groups()
        if name:
            Path(name).write_text(code, encoding="utf-8")
        elif language == "python":
            above = "\n" * text.count("\n", 0, block.start(3))
            exec(compile(above + code, str(page), "exec"), namespace)
        elif language == "console":
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("$ qnm"):
                    run_command(line)


def anchors(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(example), "--quick", "--out", "out"])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert any((tmp_path / "out").iterdir())


def test_the_examples_device_is_the_demos(tmp_path):
    for path in write_demo_files(tmp_path).parent.iterdir():
        assert (ROOT / "examples" / "demo" / path.name).read_text() == path.read_text()


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_imports_only_public_modules(example):
    modules = re.findall(r"(?:from|import) qnm_plugins\.([\w.]+)", example.read_text())
    assert set(modules) <= set(qnm.__all__)
