import contextlib
import os

import pytest

from support.cloud.terminal import Terminal

# These need the namespaces in which `make test-cluster` runs them.
collect_ignore = [] if os.environ.get("COINCIDE_SANDBOX") else ["cluster"]


@pytest.fixture
def terminal(tmp_path):
    with contextlib.closing(Terminal(tmp_path / "terminal")) as terminal:
        yield terminal
