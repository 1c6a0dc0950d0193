"""Runs the examples in the two pages on the client. A block marked `text` needs a cluster."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from wsgram import contact
from wsgram.cli.main import COMMANDS

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.M | re.S)
    assert found
    return found


def run(service, folder, *words):
    result = subprocess.run(words, env=service.environment, cwd=folder, capture_output=True, text=True, timeout=110)
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr


@pytest.mark.parametrize("number", range(len(blocks("python.md", "python"))))
def test_python_example(service, tmp_path, number):
    run(
        service, tmp_path, sys.executable, "-W", "default::ResourceWarning", "-c", blocks("python.md", "python")[number]
    )


@pytest.mark.parametrize("number", range(len(blocks("commands.md", "sh"))))
def test_shell_example(service, tmp_path, number):
    run(service, tmp_path, "sh", "-ec", blocks("commands.md", "sh")[number])


def test_configuration_example(tmp_path, monkeypatch):
    (tmp_path / "client.toml").write_text(blocks("commands.md", "toml")[0])
    monkeypatch.setenv("WSGRAM_CLIENT_CONFIG", str(tmp_path / "client.toml"))
    assert contact.resolve("cluster").manager == "Slurm"


def test_every_command_is_in_the_manual():
    page = (DOCS / "commands.md").read_text()
    assert [name for name in COMMANDS if not re.search(rf"^\| .*`{name}\b", page, re.M)] == []
