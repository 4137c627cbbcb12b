"""The manual's pages, taken apart."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("[a-z]*/README.md")])

_FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_COMMAND = re.compile(r"^\s*(?:\./run )?(?:mpirun -n \d+ )?femshell ([a-z-].*)$", re.MULTILINE)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    """The language and the text of each fenced block."""
    return _FENCED.findall(read(page))


def prose(page):
    return _FENCED.sub("", read(page))


def commands(script):
    """The arguments of each call of femshell in a shell script."""
    lines = _COMMAND.findall(script.replace("\\\n", " "))
    return [shlex.split(line.partition(" > ")[0], comments=True) for line in lines]
