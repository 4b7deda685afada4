"""The built packages, installed apart from the checkout. Only the tutorial's test installs their dependencies too."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pages import BLOCK, assert_printed

ROOT = Path(__file__).parents[2]


def install(target, *sources):
    options = ["--quiet", "--no-deps", "--no-build-isolation", "--no-compile", "--target", target]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, *sources], check=True)


def python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(folder / "site"), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.judge)])
def test_an_installed_copy_runs_a_shipped_example(tmp_path, source):
    if source == "git" and not ((ROOT / ".git").exists() and shutil.which("git")):
        pytest.skip("this is not a git checkout")
    install(tmp_path / "site", f"git+{ROOT.as_uri()}" if source == "git" else ROOT)
    where = "import trafficengine as a, trafficengine_plugins as b; print(a.__file__, b.__file__)"
    assert python(tmp_path, "-c", where).count(str(tmp_path)) == 2
    python(tmp_path, "-m", "trafficengine", "examples", "seven_roads")
    assert "1,385.77 h" in python(tmp_path, "-m", "trafficengine", "run", "seven_roads.graphml")
    python(tmp_path, "-m", "trafficengine", "report", "seven_roads.nc")
    assert (tmp_path / "seven_roads.html").stat().st_size > 10_000


def test_the_example_plugin_is_found_passes_its_tests_and_takes_an_edit(tmp_path):
    shutil.copytree(ROOT / "plugins" / "example", tmp_path / "example")
    install(tmp_path / "site", tmp_path / "example")
    assert "5 passed" in python(tmp_path, "-m", "pytest", "example/tests")
    solve = "from trafficengine.testing import *; print(solve_junction('proportional', 1000, 500, 1)[0, 0])"
    assert float(python(tmp_path, "-c", solve)) == 0.5
    module = tmp_path / "site" / "trafficengine_example.py"
    module.write_text(
        module.read_text("utf-8").replace("node.supply[j] / asked", "node.supply[j] / asked / 2"), "utf-8"
    )
    assert float(python(tmp_path, "-c", solve)) == 0.25


@pytest.mark.judge
@pytest.mark.parametrize("package", ["wheel", "sdist"])
def test_a_clean_environment_runs_the_tutorial(tmp_path, package):
    """pip fetches the dependencies, so one that is imported but not declared is missing here."""
    programs, folder = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin"), tmp_path / "work"
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}
    folder.mkdir()

    def call(*words, cwd=folder):
        done = subprocess.run(words, cwd=cwd, env=environment, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    call(sys.executable, "-m", "hatchling", "build", "--target", package, "--directory", tmp_path / "dist", cwd=ROOT)
    call(sys.executable, "-m", "venv", "--without-pip", programs.parent)
    (built,) = (tmp_path / "dist").iterdir()
    call(sys.executable, "-m", "pip", "--python", programs.parent, "install", "--no-compile", built)
    assert str(tmp_path) in call(programs / "python", "-c", "import trafficengine; print(trafficengine.__file__)")

    blocks, printed = BLOCK.findall((ROOT / "docs" / "tutorial.md").read_text("utf-8")), ""
    for language, text in blocks:
        if language == "toml":
            (folder / text.split()[1]).write_text(text, "utf-8")
        for program, *arguments in map(shlex.split, re.findall(r"^\$ (.*)", text, re.MULTILINE)):
            printed += call(programs / program, *arguments)
    printed += call(programs / "python", "-c", "".join(text for language, text in blocks if language == "python"))
    assert_printed("".join(text for language, text in blocks if language == "text"), printed)
    assert (folder / "guided.html").stat().st_size > 10_000
