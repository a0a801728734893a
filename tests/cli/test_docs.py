"""What the docs show must work."""

import json
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import pytest
import typer

import earstream
from earstream import Marker
from earstream.cli.app import app
from earstream.planning.document import PRESETS
from earstream.runtime.contract.registry import BUILT_IN_KINDS
from tests.processes import cli
from tests.support import ROOT, code_blocks, recording_of, wearer_uv, write_ramp

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def parse(words):
    """As the command line would, without running anything."""
    command = typer.main.get_command(app)
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    command.make_context("earstream", words)


@pytest.mark.parametrize(
    "page",
    # The tutorials are followed in tests/system/test_tutorials.py.
    [page for page in PAGES if code_blocks(page) and not page.name.startswith("tutorial-")],
    ids=lambda page: page.name,
)
def test_commands_and_snippets(page, launch):
    def run(words):
        if words[0] == "run":
            launch(*words).wait()
        else:
            assert (done := cli(*words)).status == 0, done.stderr

    write_ramp("openbci.txt", 1500)
    for day in (1, 2):
        script = [("clench", at_s, 3) for at_s in range(6, 30, 6)]
        recording = recording_of(wearer_uv(30, script, seed=day))
        recording.markers = [Marker(at_s, seconds, name) for name, at_s, seconds in script]
        recording.save(f"day{day}.xdf")
    for kind, text in code_blocks(page):
        commands = [shlex.split(x)[1:] for x in text.splitlines() if x.startswith("earstream ")]
        if kind == "console":
            for words in commands:
                parse(words)
        elif kind == "sh":
            assert len(commands) == len(text.splitlines())
            for words in commands:
                run(words)
        elif kind == "python":
            # As in "Save this as `rectify.py`:", right before the block.
            named = re.search(r"`(\w+\.py)`:\s+```python\n$", page.read_text().split(text)[0])
            script = Path(named[1] if named else "snippet.py")
            script.write_text(text)
            subprocess.run([sys.executable, script], check=True, timeout=120)
        elif kind == "toml":
            Path("shown.toml").write_text(text)
            run([*["study"] * ("scenarios" in text), "check", "shown.toml"])


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in titles], (
                    anchor
                )


def test_the_reference_is_what_the_schemas_give():
    assert cli("schema", "reference").stdout == (ROOT / "docs/settings.md").read_text()


def test_the_api_page_is_what_the_docstrings_give():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert cli("schema", "api").stdout == page, "earstream schema api --out docs/api.md --force"
    assert sorted(re.findall(r"^### (.*)", page, re.M)) == sorted(earstream.__all__)
    assert not re.findall(r"^- `.*`\n(?!\n  \S)", page, re.M), "these lack a docstring"


def test_the_help_lists_each_command_with_an_example_that_parses():
    def check(group, path):
        listed = re.findall(r"^  ([a-z-]+)  ", cli(*path, "--help").stdout, re.M)
        shown = {name: each for name, each in group.commands.items() if not each.hidden}
        assert "...\n" not in cli(*path, "--help").stdout.split("Options:")[1], "a line is cut off"
        assert sorted(x for x in listed if x[0] != "-") == sorted(shown)
        for name, command in shown.items():
            example = cli(*path, name, "--help").stdout.split("Example:")[1]
            words = shlex.split(example)[1:]
            assert words[: len(path) + 1] == [*path, name]
            parse(words)
            if hasattr(command, "commands"):
                check(command, [*path, name])

    check(typer.main.get_command(app), [])


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name}) |" not in readme] == []


def test_the_pipelines_page_names_every_kind_and_preset():
    page = (ROOT / "docs/pipelines.md").read_text(encoding="utf-8")
    names = [name for name in (*BUILT_IN_KINDS, *PRESETS) if "+" not in name]
    assert [name for name in names if f"`{name}`" not in page] == []


def test_the_json_schema_takes_the_presets_and_finds_a_misspelt_key():
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").stdout))
    for path in (*PRESETS.values(), ROOT / "examples/envelope.toml"):
        validator.validate(tomllib.loads(path.read_text()))
    for table in ({"filter": {"stepz": []}}, {"jaw": {"kind": "classify", "model": 1}}):
        assert not validator.is_valid({"services": table})
