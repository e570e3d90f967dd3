"""The packages that `make test` installs from npm."""

import subprocess

import pytest

from tests.support.processes import ROOT, program

TAG = ROOT / "tag"


def output_of(script, *arguments):
    """What a script in tag/testing prints. Skips the test where Node or the packages are absent."""
    node = program("node")
    if not (TAG / "node_modules").is_dir():
        pytest.skip("Prebid.js and IAB's libraries are not installed: `make test` needs npm")
    command = [node, TAG / "testing" / script, *arguments]
    return subprocess.check_output(command, cwd=TAG, text=True, timeout=120)
