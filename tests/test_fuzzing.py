"""A quick run of support/fuzzing.py. ``make fuzz`` makes a long one."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.real_data import real_files, skip_unless


@pytest.mark.parametrize(
    ("target", "cases"), [("hdf4", 60), ("hdf5", 80), ("packed", 700), ("elements", 700)]
)
def test_each_mutation_ends_in_a_result_or_a_named_error(target, cases):
    skip_unless(sys.platform == "linux", "the cap on memory needs Linux")
    real_files("*")
    line = [sys.executable, "-m", "support.fuzzing", target, str(cases)]
    done = subprocess.run(line, capture_output=True, text=True, cwd=Path(__file__).parent, check=False)
    assert done.returncode == 0, done.stdout + done.stderr[-3000:]
    read, refused = map(int, re.search(r"(\d+) read, (\d+) refused", done.stdout).groups())
    assert min(read, refused) >= cases // 20, "the mutations should be neither all harmless nor all fatal"
