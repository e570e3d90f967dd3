"""The manual's three examples of extending the server, made in a copy of the tree and run there."""

import os
import shutil
import subprocess
import sys
from itertools import pairwise

from tests.support.manual import blocks
from tests.support.processes import ROOT, program

PAGE = "how-to/change-the-code"


def add_lines(tree, diff):
    """Put each added line of a diff after the line that it shows before it."""
    heading, *lines = diff.splitlines()
    file = tree / heading.removeprefix("--- ")
    source = file.read_text().splitlines()
    for before, line in pairwise(lines):
        if line.startswith("+"):
            source.insert(source.index(before[1:]) + 1, line[1:])
    file.write_text("\n".join(source) + "\n")


def test_a_dimension_a_limit_and_a_format_are_each_a_file_and_a_line(tmp_path):
    program("redis-server")
    for folder in ("adserver", "tests/support"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for file in ("pyproject.toml", "tests/conftest.py"):
        shutil.copy(ROOT / file, tmp_path / file)

    for text in blocks(PAGE, "python"):
        file = tmp_path / text.partition("\n")[0].removeprefix("# ")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    for diff in blocks(PAGE, "diff"):
        added = [line for line in diff.splitlines() if line.startswith("+")]
        assert sum(not line.startswith("+from ") for line in added) == 1
        add_lines(tmp_path, diff)

    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", f"--basetemp={tmp_path / 'temp'}"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0 and "8 passed" in run.stdout, run.stdout + run.stderr
