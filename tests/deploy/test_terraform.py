"""Terraform's own checks, with the real AWS provider. cluster/test_aws.py applies the configuration."""

import pytest

from support.cloud.terminal import Terminal


@pytest.fixture(scope="module")
def initialised(tmp_path_factory):
    terminal = Terminal(tmp_path_factory.mktemp("terminal"), programs=["terraform"])
    terminal.copy_terraform()
    done = terminal.terraform("init")
    assert done.returncode == 0, done.stdout + done.stderr
    return terminal


def test_configuration_is_formatted(initialised):
    done = initialised.terraform("fmt", "-check", "-recursive", "-diff")
    assert done.returncode == 0, done.stdout + done.stderr


def test_configuration_is_valid(initialised):
    done = initialised.terraform("validate")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Warning" not in done.stdout


def test_terraforms_own_tests_pass(initialised):
    done = initialised.terraform("test")
    assert "5 passed, 0 failed" in done.stdout, done.stdout + done.stderr
