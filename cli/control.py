"""`earstream marker` and `earstream set`: for a pipeline that is running."""

from typing import Annotated

import typer

from earstream.schemas.errors import EarstreamError, InputError

Name = Annotated[
    str | None,
    typer.Option(
        "--pipeline", metavar="NAME", help="As `status` shows it, if several are running."
    ),
]
_WAIT_S = 2.0
_DELIVER_S = 10.0


def marker(
    text: Annotated[str, typer.Argument(help="The marker's text.")], pipeline: Name = None
) -> None:
    """Put a marker into a running pipeline's events, and so into its recording.

    It is stamped once this command has started, a few tenths of a second after you typed it. To
    mark a stimulus, use `run.marker` in Python, or an LSL marker stream.
    """
    from earstream.runtime.client.attach import attach
    from earstream.runtime.client.marker_sender import MarkerSender
    from earstream.runtime.transport.clock import now_s

    began_s = now_s()
    running = attach(pipeline, _WAIT_S)
    sender = MarkerSender(running.pipeline, running.instance)
    sender.send(text.encode(errors="replace").decode(), running.clock.oldest_s(now_s() - began_s))
    if not sender.close(_DELIVER_S):
        raise EarstreamError("the marker was not delivered. See `earstream status`.")


def set_(
    changes: Annotated[
        list[str], typer.Argument(metavar="SERVICE.KEY=VALUE", help="The new values.")
    ],
    pipeline: Name = None,
) -> None:
    """Change a setting of a running pipeline. The change is recorded, and survives a restart."""
    from earstream.planning.document import parse_value
    from earstream.runtime.client.attach import attach

    if wrong := [change for change in changes if "=" not in change]:
        raise InputError(f"{wrong[0]}: write SERVICE.KEY=VALUE, as in feedback.above=0.7.")
    running = attach(pipeline, _WAIT_S)
    for key, _, text in (change.partition("=") for change in changes):
        running.set(key.strip(), parse_value(text))
