import json
from pathlib import Path

import pytest

from tests.processes import cli


def test_init_writes_a_file_that_check_accepts_and_keeps_an_edited_one():
    assert cli("init").status == 0
    assert "earstream-bruxism" in cli("check", "cyton.toml").stdout
    assert (
        json.loads(cli("check", "cyton.toml", "--json").stdout)["services"]["acquire"]["port"]
        == "auto"
    )
    Path("cyton.toml").write_text("edited")
    assert cli("init").status == 2
    assert Path("cyton.toml").read_text() == "edited"


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("check cytn", 'Did you mean "cyton"'),
        ("check missing.toml", "missing.toml: cannot be read"),
        ("init cytn", 'Did you mean "cyton"'),
        ("serve cyton filtr", 'Did you mean "filter"'),
        ("run cyton --record a.csv", "recordings are XDF"),
        ("simulate --channels 12", "8 or 16"),
        ("simulate --unplug soon", "AT:FOR"),
        ("info missing.txt", "cannot be read"),
        ("info . ", "cannot be read"),
        ("info x --gain 5", "--gain: it should be 1, 2"),
        ("keys --allow nonsense", "HOST=FILE"),
    ],
)
def test_bad_input_is_explained_with_status_2(args, message):
    result = cli(*args.split())
    assert (result.status, result.stdout.count("Traceback")) == (2, 0)
    assert message in result.stderr


def test_status_says_when_nothing_runs():
    result = cli("status", "--json")
    assert (result.status, json.loads(result.stdout)) == (1, [])


def test_a_plugin_is_found_through_its_entry_point(monkeypatch):
    Path("mine.py").write_text("import earstream\nclass Mine(earstream.Stage): pass")
    Path("mine-1.dist-info").mkdir()
    Path("mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    Path("mine-1.dist-info/entry_points.txt").write_text("[earstream.stages]\nmine = mine:Mine\n")
    monkeypatch.syspath_prepend(Path.cwd())
    assert (
        cli("check", "cyton", "--set", "extra.kind=mine", "--set", "extra.input=filter").status == 0
    )


def test_compose_keeps_a_users_text_from_being_expanded():
    written = cli("compose", "cyton", "--set", "filter.lsl=a$HOME").stdout
    assert "a$$HOME" in written
    assert "a$HOME" not in written
