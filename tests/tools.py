"""Programs that a few tests use, and that ./run does not install."""

import os
import shutil

import pytest


def needs(*programs):
    """Skip a test whose programs are absent, unless FEMSHELL_REQUIRE_TOOLS is set."""
    absent = [name for name in programs if not shutil.which(name)]
    required = bool(os.environ.get("FEMSHELL_REQUIRE_TOOLS"))
    return pytest.mark.skipif(bool(absent) and not required, reason=f"needs {', '.join(absent)}")
