"""The manual names what exists, and all that is public."""

import argparse
import ast
import dataclasses
import functools
import inspect
import re

import pytest
from manual.pages import PAGES, ROOT, commands, examples, prose, read, spans

import femshell
from femshell.cli.parser import COMMANDS, build_parser

each_page = pytest.mark.parametrize("page", PAGES)

TAKE_SOLVES = ("sweep", "phases", "follow", "evolve", "fit")


def subparsers():
    actions = build_parser()._actions
    return next(each for each in actions if isinstance(each, argparse._SubParsersAction)).choices


def flags(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_resolve(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub("`.*?`", "", prose(page))):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page():
    assert [
        p.name for p in ROOT.glob("docs/*.md") if f"(docs/{p.name})" not in read("README.md")
    ] == []


@each_page
def test_commands_parse(page):
    """As they are written, since some are run only in a reduced form."""
    script = "\n".join(each.text for each in examples(read(page)) if each.language == "sh")
    parser = build_parser()
    for arguments in commands(script):
        if not {"--help", "--version"} & set(arguments):
            assert parser.parse_args(arguments).command == arguments[0]


@each_page
def test_parts_of_commands_name_real_flags(page):
    real = subparsers()
    for name, *words in commands("\n".join(spans(read(page)))):
        if name != "--version":
            assert flags(" ".join(words)) <= set(real[name]._option_string_actions), (name, words)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_in_the_help_parse(name):
    examples = commands(subparsers()[name].description)
    assert {build_parser().parse_args(arguments).command for arguments in examples} == {name}


@each_page
def test_python_examples_fit_the_signatures(page):
    for source in (each.text for each in examples(read(page)) if each.language == "python"):
        for call in (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)):
            if re.fullmatch(r"femshell(\.\w+)+", name := ast.unparse(call.func)):
                function = functools.reduce(getattr, name.split(".")[1:], femshell)
                keywords = {keyword.arg: None for keyword in call.keywords if keyword.arg}
                inspect.signature(function).bind_partial(*call.args, **keywords)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reference_has_every_flag_and_no_other(name):
    shared, *rest = re.split(r"^## (?=[a-z]+$)", read("docs/commands.md"), flags=re.MULTILINE)
    sections = {section.partition("\n")[0]: section.partition("\n## ")[0] for section in rest}
    tables = "".join(re.findall(r"^\| `--.*? \| ", sections[name], re.MULTILINE))
    real = flags(" ".join(subparsers()[name]._option_string_actions))
    assert flags(tables) <= real
    assert real <= flags(shared + sections[name] + sections["solve"] * (name in TAKE_SOLVES))


def test_the_reference_has_every_public_name_and_keyword():
    page = read("docs/python.md")
    functions = {name: getattr(femshell, name) for name in femshell.__all__}
    for name, function in (functions | {"md.simulate": femshell.md.simulate}).items():
        assert re.search(f"`{name}[`(]", page), name
        if inspect.isfunction(function):
            (row,) = re.findall(rf"^\| `{name}\(.*", page, re.MULTILINE)
            parameters = inspect.signature(function).parameters.values()
            named = {each.name for each in parameters if each.kind != each.VAR_KEYWORD}
            if name in TAKE_SOLVES:  # their rows refer to that of solve
                named -= inspect.signature(femshell.solve).parameters.keys() - {"comm"}
            assert named <= set(re.findall(r"\w+", row)), name
    attributes = {*vars(femshell.State), *(f.name for f in dataclasses.fields(femshell.State))}
    internal = {"write", "summary"}
    for name in attributes - internal:
        assert name.startswith("_") or re.search(f"`{name}[`(]", page), name
