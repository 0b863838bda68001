"""The code in the README, the docs and the examples runs as written, and prints what they show.

A page runs from top to bottom, in a folder that holds the demo's files:

- ``python`` blocks run in one namespace. If the comment after a ``print`` begins with a figure,
  that line must print the comment's figures.
- The ``$`` lines of ``console`` blocks run, and so do the ``qnm``, ``stim`` and ``cd`` lines of the
  README's ``sh`` blocks. In other ``sh`` blocks, commands are only checked to exist.
- A block after ``<!-- file: NAME -->`` is written to that file.
- Each line of a block after ``<!-- output -->`` must have been printed by then.

Figures must agree to the digits shown. Seeded shots differ between machines and releases, so their
output is marked ``<!-- output: within 20 % -->``, with the tolerance that their number needs.

``python -m tests.test_docs`` redraws the pictures that the pages' own code saves.
"""

import contextlib
import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import types
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import qnm_plugins as qnm
from qnm_plugins.cli.main import main
from qnm_plugins.device.demo import write_demo_files

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
BLOCK = re.compile(
    r"(?:^<!-- (file|output)(?:: ([^>]+))? -->\s*)?^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL
)
FIGURE = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


def agrees(shown, printed, tolerance=0.0):
    """Whether a printed figure rounds to the one shown, or lies within a relative tolerance."""
    last_digit = 10.0 ** Decimal(shown).as_tuple().exponent
    allowed = 0.501 * last_digit + tolerance * abs(float(shown))
    return abs(float(shown) - float(printed)) <= allowed


def same_figures(shown, printed, tolerance=0.0):
    shown, printed = FIGURE.findall(shown), FIGURE.findall(printed)
    pairs = zip(shown, printed, strict=False)
    return len(shown) == len(printed) and all(agrees(*pair, tolerance) for pair in pairs)


def same_line(shown, printed, tolerance):
    words = [FIGURE.sub(" ", line).split() for line in (shown, printed)]
    return words[0] == words[1] and same_figures(shown, printed, tolerance)


def commands(language, code):
    """The commands of a block, each on one line."""
    lines = code.replace("\\\n", " ").replace("|\n", "| ").splitlines()
    return [line[2:] for line in lines if line.startswith("$ ")] if language == "console" else lines


def run_command(line):
    """Runs one command, and returns what it printed. A plain `qnm` runs in this process."""
    words = shlex.split(line, comments=True)
    if words[0] == "cd":
        os.chdir(words[1])
        return ""
    if words[0] != "qnm" or "|" in words:
        path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
        shell = ["bash", "-o", "pipefail", "-c", line]
        done = subprocess.run(
            shell, capture_output=True, text=True, env=os.environ | {"PATH": path}
        )
        assert done.returncode == 0, f"{line}\n{done.stderr}"
        return done.stdout
    files = {}
    for sign in "<>":
        if sign in words:
            at = words.index(sign)
            files[sign] = Path(words[at + 1])
            del words[at : at + 2]
    given = files["<"].read_text() if "<" in files else None
    result = CliRunner().invoke(main, words[1:], input=given)
    assert result.exit_code == 0, f"{line}\n{result.output}\n{result.exception!r}"
    if ">" in files:
        files[">"].write_text(result.stdout)
    return result.stdout


def check_command_exists(line):
    """For a command that is too slow to run, or needs a cluster: its target or flags exist."""
    words = shlex.split(line, comments=True)
    if words[:1] == ["make"]:
        assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text(), line
    elif words[:1] == ["qnm"]:
        command = main.get_command(click.Context(main), words[1])
        flags = {flag for option in command.params for flag in option.opts + option.secondary_opts}
        assert {word for word in words if word.startswith("--")} <= flags, line


def run_python(code, filename, namespace):
    """Runs code, checks the figures in its comments, and returns what it printed."""
    printed = defaultdict(io.StringIO)

    def record(*values, **options):
        print(*values, **options, file=printed[sys._getframe(1).f_lineno])

    namespace["print"] = record
    exec(compile(code, filename, "exec"), namespace)
    for number, line in enumerate(code.split("\n"), 1):
        if shown := re.match(r"\s*print\(.*\) +# ([-\[(]*\d.*)", line):
            text = printed[number].getvalue()
            assert same_figures(shown[1], text), f"{filename}:{number} prints {text}"
    return "".join(text.getvalue() for text in printed.values())


def run_page(page):
    """Runs a page in the working folder, and returns all that it printed."""
    write_demo_files(Path("qnm-demo" if page == README else "."))
    namespace = vars(types.ModuleType("__main__"))
    text, printed = page.read_text(encoding="utf-8"), ""
    for block in BLOCK.finditer(text):
        mark, argument, language, code = block.groups()
        if mark == "file":
            Path(argument).write_text(code, encoding="utf-8")
        elif mark == "output":
            tolerance = float(FIGURE.search(argument)[0]) / 100 if argument else 0.0
            for shown in filter(str.strip, code.splitlines()):
                found = any(same_line(shown, line, tolerance) for line in printed.splitlines())
                assert found, f"{page.name} shows\n{shown}\nbut prints\n{printed}"
        elif language == "python":
            above = "\n" * text.count("\n", 0, block.start(4))
            printed += run_python(above + code, str(page), namespace)
        elif language in ("console", "sh"):
            for line in commands(language, code):
                if language == "console" or (page == README and re.match("(qnm|stim|cd) ", line)):
                    printed += run_command(line)
                else:
                    check_command_exists(line)
    return printed


def pictures(page):
    return [
        page.parent / path for path in re.findall(r"!\[.*?\]\((\S+)\)", page.read_text("utf-8"))
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)
    if page in TUTORIALS:
        assert pictures(page)
        assert all(Path(picture.name).exists() for picture in pictures(page))


@pytest.mark.parametrize(
    "text",
    [
        "```python\nprint(1 / 3)  # 0.34\n```",
        "```python\nprint('Error', 0.5)\n```\n<!-- output -->\n```text\nError 0.6\n```",
        "```python\nprint(0.5)\n```\n<!-- output: within 10 % -->\n```text\n0.60\n```",
        "```sh\nqnm report device.toml --no-such-flag\n```",
        "```console\n$ false | cat\n```",
    ],
)
def test_a_wrong_page_fails(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.md").write_text(text)
    with pytest.raises(AssertionError):
        run_page(Path("page.md"))


def anchors(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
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


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or TUTORIALS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            print(run_page(page))
            for picture in pictures(page):
                shutil.copy(picture.name, picture)
