"""One service's entry in `earstream status`."""

from typing import Any

from earstream.runtime.graph.node import Node
from earstream.runtime.host.inputs import Inputs
from earstream.runtime.host.io_node import IONode
from earstream.runtime.host.meter import Meter
from earstream.runtime.transport.clock import now_s
from earstream.schemas.pipeline import EVENTS


def service_status(node: Node, meter: Meter, inputs: Inputs) -> dict[str, Any]:
    """A service may replace the runtime's figures with its own, as a recorder does its rows."""
    detail = node.status()
    figures = {**meter.figures(now_s()), "missed": node.missed}
    figures |= {key: detail.pop(key) for key in list(detail) if key in figures}
    account = node.io.account if isinstance(node, IONode) else None
    return {
        "service": node.service.name,
        "state": _state(node, figures),
        "trouble": node.trouble or inputs.trouble(node),
        "down": node.down or inputs.down(node),
        **figures,
        "linked": all(link.connected for link in inputs.links_of(node)),
        "detail": detail,
        "tally": meter.tally.as_data(),
        "paused": isinstance(node, IONode) and node.io.paused,
        "account": account and account.model_dump(),
    }


def _state(node: Node, figures: dict[str, Any]) -> str:
    if node.ended:
        return "ended"
    if not node.ready:
        return "waiting"
    if not figures["rows"]:
        return "ready"
    regular = node.outputs.get("", node.outputs[EVENTS]).rate_hz
    return "no data" if regular and not figures["rate_hz"] else "running"
