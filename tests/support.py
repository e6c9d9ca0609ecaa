"""Helpers shared by the whole suite."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def shared_file(name):
    """A file of the optional data folder beside the checkout."""
    if not (SHARED / name).exists():
        pytest.skip(f"the optional data file {name} is not beside the checkout")
    return SHARED / name


def require(present, what):
    """Skip where an outside tool is absent, except in the project's CI, which installs them all."""
    if present:
        return
    if os.environ.get("FRITAE_REQUIRE_TOOLS"):
        pytest.fail(f"{what} is not installed")
    pytest.skip(f"{what} is not installed")


def sampled(*axes):
    """Every combination, with each second one marked thorough, like the squares of a chessboard.

    So the default run still has every value of each axis, if there are several axes.
    """
    cases = (zip(*case, strict=True) for case in itertools.product(*map(enumerate, axes)))
    return [
        pytest.param(*values, marks=pytest.mark.thorough if sum(places) % 2 else ())
        for places, values in cases
    ]


def fritae(*arguments, **keywords):
    """Run the command line as a user would."""
    keywords = {"input": "", "timeout": 300} | keywords
    command = [sys.executable, "-m", "fritae_hil", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **keywords)
