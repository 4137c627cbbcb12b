"""The examples run as they are written, and print what the manual says.

A page's blocks run in order in one process. A `text` block is what the commands before it print,
with ... for anything.
"""

import json
import re

import pytest
from manual.pages import ROOT, blocks, commands, read
from support import python

RUNNER = """
import contextlib, io, json, sys
from femshell.cli.main import main

printed = []
for step in json.loads(sys.argv[1]):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if isinstance(step, str):
            exec(step, {})
        else:
            assert all(main(arguments) == 0 for arguments in step), step
    printed.append(output.getvalue())
print(json.dumps(printed))
"""


def follow(page, folder):
    """Run a page, in a `folder` that stands in for the checkout."""
    (folder / "meshes").symlink_to(ROOT / "meshes")
    found = blocks(page)
    steps = [text if kind == "python" else commands(text * (kind == "sh")) for kind, text in found]
    done = python("-c", RUNNER, json.dumps(steps), cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr.lower()
    for (kind, text), printed in zip(found[1:], json.loads(done.stdout), strict=False):
        if kind == "text":
            assert re.search(re.escape(text).replace(r"\.\.\.", ".*"), printed, re.DOTALL), printed


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)


def test_the_readme_and_then_the_viewing_page(tmp_path):
    follow("README.md", tmp_path)
    report = json.loads((tmp_path / "results/hemiellipsoid-0.75/report.json").read_text())
    assert [key for key in report if f"`{key}`" not in read("docs/commands.md")] == []
    (tmp_path / "meshes").unlink()
    follow("docs/viewing.md", tmp_path)
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("page", "product"),
    [
        ("tutorial", "results/dome.png"),
        ("python", "shell.png"),
        ("results", "results/hemiellipsoid-0.75/field.vtu"),
    ],
)
def test_a_page(page, product, tmp_path):
    follow(f"docs/{page}.md", tmp_path)
    assert (tmp_path / product).stat().st_size > 10_000
