"""`earstream schema`."""

import json
from typing import Annotated

import typer

from earstream.cli import common
from earstream.schemas.errors import InputError, suggest


def schema(
    what: Annotated[
        str,
        typer.Argument(
            metavar="WHAT",
            help="pipeline or study: a JSON Schema. reference: all settings. api: the Python API.",
        ),
    ] = "pipeline",
    out: common.OutFile = None,
    force: common.Force = False,
) -> None:
    """Print a JSON Schema for editors, or the reference of all settings or of the Python API."""
    from earstream.cli.schema import api, reference

    texts = {
        "pipeline": lambda: json.dumps(reference.pipeline_schema(), indent=1) + "\n",
        "study": lambda: json.dumps(reference.study_schema(), indent=1) + "\n",
        "reference": reference.markdown,
        "api": api.markdown,
    }
    if what not in texts:
        raise InputError(f'there is no schema "{what}". {suggest(what, texts)}')
    common.write_or_print(texts[what](), out, force)
