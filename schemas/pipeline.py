"""A pipeline: its services, how they are wired, and how they reach each other."""

import json
import re
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, Field

from earstream.schemas.errors import InputError, suggest
from earstream.schemas.reading import Unit
from earstream.schemas.settings import Address, Names, Table
from earstream.schemas.streams import MAX_RATE_HZ

EVENTS = "events"
"""The output that every service has, and the name for all those outputs as one stream."""


def check_name(name: str) -> str:
    """Names end up in file names, host names and environment variables, so they are plain."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,62}", name):
        raise ValueError(f'"{name}" cannot be a name. Use up to 63 of a-z, A-Z, 0-9, "-" and "_".')
    return name


def _lsl_name(name: str) -> str:
    # LSL looks streams up by pasting the name between apostrophes.
    if "'" in name or not name.isprintable():
        raise ValueError("LSL cannot find a stream whose name holds ' or a control character.")
    return name


LslName = Annotated[str, AfterValidator(_lsl_name)]


class Network(Table):
    """The `[network]` table."""

    # Compiled by Python, as pydantic's own engine would take a megabyte in every process.
    host: str = Field("127.0.0.1", pattern=re.compile(r"^([\w.-]|\{service\})+$(?!\n)"))
    """Where services listen, and find each other. `{service}` stands for each one's name."""
    keys: str | None = None
    """The folder from `earstream keys`. Links beyond loopback are then encrypted."""
    trusted: bool = False
    """Allow plain links beyond loopback."""


class Header(Table):
    """The keys of a pipeline file that are not about one service."""

    version: Literal[1] = 1
    """The version of the file format."""
    name: Annotated[str, AfterValidator(check_name)]
    """In source ids and in `status`. By default, the file's name."""
    events: LslName = "earstream-events"
    """The LSL name of all services' events; empty for none."""
    backlog_s: float = Field(30.0, ge=1, le=3600)
    """How much each publisher keeps for readers that stall or restart."""
    hang_s: float = Field(15.0, ge=1)
    """A service that is silent for this long is restarted."""
    log: Literal["text", "json", "quiet"] = "text"
    """How logs look; `quiet` keeps only errors."""
    network: Network = Network()
    """See Network."""


class Wiring(Table):
    """The keys that a service's table may have, whatever its kind."""

    kind: str
    """A built-in kind, a plug-in's name, or `module:Class`. By default, the table's name."""
    input: str | None = None
    """`SERVICE`, `SERVICE.OUTPUT`, `events`, `lsl:NAME`, `lsl:type=EEG` or `tcp://HOST:PORT`."""
    sides: dict[str, str] = Field({})
    """Further inputs, by the name under which the stage takes them."""
    lsl: LslName = ""
    """Also publish the output under this LSL name."""
    lsl_outputs: dict[str, LslName] = Field({})
    """LSL names of further outputs, such as `aux`."""
    address: Address | None = None
    """A fixed `HOST:PORT` to listen on."""
    unit: Unit | None = None
    """The unit of an LSL input that states none or a wrong one, or the microvolts in one step."""
    input_rate_hz: float | None = Field(None, ge=0.01, le=MAX_RATE_HZ)
    """The sample rate of an LSL input that states none, or a wrong one."""
    input_electrodes: Names | None = None
    """The labels of an LSL input's electrodes. All its other channels become aux channels."""
    max_lag_s: float | None = Field(None, gt=0)
    """Skip input older than this, rather than catch up on it."""


class Feed(NamedTuple):
    """One stream as its reader sees it."""

    via: Literal["service", "lsl", "tcp"]
    origin: str
    """A service's name, an LSL stream's name, or `HOST:PORT`."""
    output: str = ""
    """Which of a service's outputs; the main one has no name."""

    def __str__(self) -> str:
        if self.via == "service":
            return f"{self.origin}.{self.output}" if self.output else self.origin
        if self.via == "lsl":
            return f"lsl:{self.origin}"
        return f"tcp://{self.origin}/{self.output}".removesuffix("/")


class Service(BaseModel, defer_build=True):
    """One validated service, with every reference resolved."""

    name: str
    wiring: Wiring
    settings: dict[str, Any]
    """Kept as plain data, so that a process imports only the classes of its own services."""
    inputs: dict[str, list[Feed]] = {}
    """By port: "" is a stage's main input. Only events come from more than one feed."""
    outputs: list[str] = []
    serves: str = ""
    """For a service that the planner added on behalf of another: that other one."""
    separable: bool = False
    """Whether a supervised run gives it a process apart from the one that it serves."""
    separate: bool = False
    auxiliary: bool = False
    """Whether it is a source whose streams the run does not depend on."""
    source: str = ""
    """The board or other source whose signal it handles. Empty if all share it, as a recorder."""
    speed: float = 1.0
    """Of a source: how much faster than real time its stamps advance."""
    gap_advice: str = ""
    """From the source upstream: what to do about lost samples."""

    @property
    def process(self) -> str:
        """The name of the process in which it runs."""
        return self.name if self.separate else self.serves or self.name

    @property
    def feeds(self) -> set[Feed]:
        """All streams that it reads."""
        return {feed for feeds in self.inputs.values() for feed in feeds}

    @property
    def is_sink(self) -> bool:
        """Whether it publishes nothing but events."""
        return self.outputs == [EVENTS]

    @property
    def lsl(self) -> dict[str, str]:
        """LSL names by output."""
        names = {"": self.wiring.lsl, **self.wiring.lsl_outputs}
        return {output: name for output, name in names.items() if name}


class Pipeline(BaseModel, defer_build=True):
    """A pipeline that is ready to run."""

    header: Header
    services: dict[str, Service]
    """In topological order: each comes after those that it reads."""
    origin: str
    """The file or preset, as errors name it."""
    folder: str
    """The folder that is searched for plug-in modules."""
    replays: bool = False
    """Whether a file has taken the place of its source."""
    notes: list[str] = []
    """Warnings about settings that work with only some boards."""

    @property
    def processes(self) -> list[str]:
        """The services that have a process of their own."""
        return [name for name, service in self.services.items() if service.process == name]

    @property
    def speed(self) -> float:
        """How much faster than real time the signal's clock runs."""
        return next((each.speed for each in self.services.values() if each.speed != 1), 1.0)

    def feeds_named(self, stream: str) -> list[Feed]:
        """A service's output such as "dejitter.aux", an LSL name of ours, or all events."""
        offered = self.lsl_streams | {str(feed): feed for feed in self.outputs}
        if stream not in (*offered, EVENTS):
            raise InputError(f'there is no stream "{stream}". {suggest(stream, offered)}')
        if stream != EVENTS and offered[stream].origin != EVENTS:
            return [offered[stream]]
        return [Feed("service", name, EVENTS) for name in self.services if name != EVENTS]

    def separated(self) -> Self:
        """The plan for a supervised run, in which separable services get their own process.

        Services that are started by hand or by compose keep the processes that the file names.
        """
        services = {
            name: each.model_copy(update={"separate": each.separable})
            for name, each in self.services.items()
        }
        return self.model_copy(update={"services": services})

    @property
    def sources(self) -> list[str]:
        """Its boards and other signals: one for each person."""
        return list(dict.fromkeys(x.source for x in self.services.values() if x.source))

    def source_of(self, service: str) -> str:
        """The source that a service or an event's origin belongs to; empty if it is shared."""
        return self.services[service].source if service in self.services else ""

    @property
    def source_events(self) -> dict[str, str]:
        """With several sources: the name of each one's own stream of events, by source."""
        prefix = self.header.events.removesuffix(EVENTS).rstrip("-") or "earstream"
        sources = self.sources
        return {each: f"{prefix}-{each}-{EVENTS}" for each in sources if len(sources) > 1}

    def is_auxiliary(self, feed: Feed) -> bool:
        """Whether the run goes on, and may end well, without this stream."""
        return feed.via == "service" and self.services[feed.origin].auxiliary

    @property
    def outputs(self) -> list[Feed]:
        """Everything that its services publish."""
        services = self.services.values()
        return [Feed("service", each.name, output) for each in services for output in each.outputs]

    @property
    def lsl_streams(self) -> dict[str, Feed]:
        """Everything that it publishes over LSL, by name."""
        return {
            name: Feed("service", service.name, output)
            for service in self.services.values()
            for output, name in service.lsl.items()
        }

    def as_json(self) -> str:
        """All settings, defaults included, laid out as in a pipeline file."""
        services = {
            name: {**each.wiring.model_dump(exclude_defaults=True), **each.settings}
            for name, each in self.services.items()
            if name != EVENTS and not each.serves
        }
        return json.dumps({**self.header.model_dump(), "services": services})

    def upstream(self, name: str) -> set[Feed]:
        """Every feed without which a service would get no data."""
        inputs = self.services[name].inputs
        feeds = set(inputs[""]) if "" in inputs else {f for each in inputs.values() for f in each}
        for feed in list(feeds):
            if feed.via == "service" and feed.output != EVENTS:
                feeds |= self.upstream(feed.origin)
        return feeds
