"""MkDocs hooks: the README as the home page, the reference pages, and links that leave docs/."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import click
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

import public_names
from trafficengine._cli import main
from trafficengine._cli.options import with_read_options

ROOT = Path(__file__).resolve().parent.parent


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text("utf-8")
    pages = {"index.md": re.sub(r"\]\((?!https?:|#)", "](../", readme).replace("](../docs/", "](")}
    pages["reference/commands.md"] = "\n\n".join(commands())
    for module in public_names.modules():
        pages[f"reference/{module}.md"] = "\n\n".join(reference(module))
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The site does not hold the source, so a link to a file of it becomes that file's name."""

    def plain(link: re.Match[str]) -> str:
        text, path = link.groups()
        if not (ROOT / path).exists():
            raise PluginError(f"a page links to {path}, which does not exist")
        return f"`{path}`" if text.strip("`") == path else f"{text} (`{path}`)"

    return re.sub(r"\[([^\]]*)\]\(\.\./([^)#]*)[^)]*\)", plain, markdown)


def commands() -> Iterator[str]:
    yield "# Commands"
    top = click.Context(main, info_name="trafficengine", terminal_width=80, **main.context_settings)
    yield f"```text\n{top.get_help()}\n```"
    for name, command in main.commands.items():
        context = click.Context(with_read_options(command, ["--help"]), top, info_name=name)
        yield f"## {name}\n\n```text\n{context.get_help()}\n```"


def reference(module: str) -> Iterator[str]:
    yield f"# {module}\n\n{inspect.getdoc(import_module(module))}"
    exported = public_names.exported(module)
    for name, thing in (exported | public_names.returned(module)).items():
        if not public_names.is_ours(thing):
            yield f"## `{name}`\n\n{public_names.comment_on(module, name)}"
            continue
        if not inspect.isclass(thing):
            yield _entry(thing, 2)
            continue
        fields = public_names.fields(thing)
        yield _entry(thing, 2, signature=name in exported and not fields)
        if fields:
            yield "\n".join(["| Field | Meaning |", "|---|---|", *map(_row, fields)])
        yield from (_entry(member, 3) for member in public_names.members(thing).values())


def _entry(thing: Any, level: int, signature: bool = True) -> str:
    options = f"{{heading_level: {level}, merge_init_into_class: {signature}}}"
    return f"::: {thing.__module__}.{thing.__qualname__}\n    options: {options}"


def _row(field: public_names.Field) -> str:
    declared = field.annotation + (f" = {field.default}" if field.default else "")
    return f"| **`{field.name}`**<br>`{declared}` | {field.comment or 'See above.'} |"
