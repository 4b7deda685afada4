"""The manual's reference is made from docstrings and `--help`, so they must be whole."""

import inspect
import re
from pathlib import Path

import click
import pytest

import public_names
import trafficengine
from trafficengine._cli import main

PUBLIC = {
    name: (module, thing)
    for module in public_names.modules()
    for name, thing in (public_names.exported(module) | public_names.returned(module)).items()
}
CLASSES = {name: thing for name, (_, thing) in PUBLIC.items() if public_names.is_ours(thing) and inspect.isclass(thing)}
FUNCTIONS = {name: thing for name, (_, thing) in PUBLIC.items() if inspect.isfunction(thing)} | {
    f"{name}.{member}": function
    for name, owner in CLASSES.items()
    for member, function in public_names.members(owner).items()
}


def unexplained(function, text):
    """An argument is named in backticks, alone or called, or at the start of a line of an `Args` section."""
    names = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    return [name for name in names if not names_it(name, text)]


def names_it(name, text):
    return re.search(rf"`\**{name}[`(\[]|^ +\**{name}:", text or "", re.MULTILINE)


def test_an_argument_that_is_only_a_word_of_the_text_is_not_explained():
    assert unexplained(lambda road, roads, time: None, "Some `roads`, or one road.\n    time: in s") == ["road"]


def test_every_public_name_has_a_docstring():
    others = {name: module for name, (module, thing) in PUBLIC.items() if not public_names.is_ours(thing)}
    missing = [name for name, module in others.items() if not public_names.comment_on(module, name)]
    missing += [name for name, function in FUNCTIONS.items() if not function.__doc__]
    # A record with no docstring is given its signature as one.
    missing += [name for name, owner in CLASSES.items() if not owner.__doc__ or owner.__doc__.startswith(f"{name}(")]
    assert missing == []


def test_every_docstring_names_every_argument():
    missing = {name: unexplained(function, function.__doc__) for name, function in FUNCTIONS.items()}
    for name, owner in CLASSES.items():
        if fields := public_names.fields(owner):
            missing[name] = [each.name for each in fields if not (each.comment or names_it(each.name, owner.__doc__))]
        elif name in public_names.exported(PUBLIC[name][0]) and public_names.is_ours(owner.__init__):
            missing[name] = unexplained(owner.__init__, owner.__doc__)
    assert [f"{name}: {', '.join(arguments)}" for name, arguments in missing.items() if arguments] == []


def test_every_class_that_a_user_is_handed_is_in_the_reference():
    sources = (path.read_text("utf-8") for path in Path(trafficengine.__file__).parent.rglob("*.py"))
    ours = {name for source in sources for name in re.findall(r"^class (\w+)", source, re.MULTILINE)}
    annotations = " ".join(str(function.__annotations__.get("return")) for function in FUNCTIONS.values())
    assert ours.intersection(re.findall(r"\w+", annotations)) - set(PUBLIC) == {"Named"}  # which any plugin is


@pytest.mark.parametrize("command", main.commands.values(), ids=main.commands)
def test_every_command_and_option_has_help(command):
    assert command.help
    assert [each.name for each in command.params if isinstance(each, click.Option) and not each.help] == []
