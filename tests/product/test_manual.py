"""Runs every block of the README and the docs, and every shipped example.

A page's blocks run in order, in a folder that holds the examples. A block that starts with `# NAME.SUFFIX` is
written to that file. Blocks fenced as `text` need outside data or programs, and are not run. In the
tutorial they are output, and each of their lines must have been printed since the last such block.
"""

import json
import re
import shlex
import sys
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from pages import BLOCK, assert_printed
from trafficengine._cli import main
from trafficengine._network.keys import GRAPH_KEYS, NODE_KEYS, ROAD_KEYS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def command(line):
    program, *arguments = shlex.split(line, comments=True)
    assert program == "trafficengine"
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, f"{line}\n{result.output}"
    return result.stdout


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    command("trafficengine examples --copy .")
    return tmp_path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_block_runs(page, folder, capsys):
    names = {"__name__": "manual"}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if file := re.match(r"# ([\w-]+\.\w+)\n", text):
            (folder / file[1]).write_text(text[file.end() :], "utf-8")
        elif language == "console":
            lines = re.findall(r"^\$ (.*)", text.replace("\\\n", " "), re.MULTILINE)
            assert lines
            for line in lines:
                print(command(line))
        elif language == "python":
            if "import jax" in text:
                pytest.importorskip("jax")
            exec(compile(text, str(page), "exec"), names)
        elif language == "toml":
            assert tomllib.loads(text)
        elif language == "text" and page.stem == "tutorial":
            assert_printed(text, capsys.readouterr().out)
        else:
            assert language == "text"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("path", sorted((ROOT / "networks").glob("*.graphml")), ids=lambda path: path.stem)
def test_every_example_is_listed_and_runs_with_its_scenarios(path, folder):
    assert path.stem in command("trafficengine examples").split()
    for options in ["", *(f"--scenario {scenario.name}" for scenario in folder.glob(f"{path.stem}_*.toml"))]:
        vehicles = json.loads(command(f"trafficengine run {path.name} {options} --json"))["vehicles"]
        assert vehicles["arrived"] > 0
        assert sum(vehicles.values()) == pytest.approx(2 * (vehicles["initial"] + vehicles["demanded"]), rel=1e-10)


@pytest.mark.parametrize("keys", [GRAPH_KEYS, ROAD_KEYS, NODE_KEYS])
def test_every_key_is_in_the_manual(keys):
    page = (ROOT / "docs" / "network-format.md").read_text("utf-8")
    assert [key for key in keys if f"`{key}`" not in page and key != "source"] == []
