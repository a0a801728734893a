"""Settings of `record` and `labrecorder`."""

from typing import Annotated, Literal

from pydantic import Field

from earstream.schemas.settings import Address, Names, SinkSettings

FilenamePart = Literal[
    "root", "template", "participant", "session", "task", "run", "acquisition", "modality"
]


class RecordSettings(SinkSettings):
    """Streams into one XDF file."""

    file: str = Field(min_length=1)
    inputs: Names | None = None
    require: Names = Field([])
    optional: Names = Field([])

    def streams(self) -> list[str] | None:
        return self.inputs and [name for name in self.inputs if not name.startswith("lsl:")]

    def outside(self) -> list[str]:
        """The names of other programs' LSL streams, which the recorder opens itself."""
        listed = [name for name in self.inputs or [] if name.startswith("lsl:")]
        names = (*self.require, *self.optional, *listed)
        return list(dict.fromkeys(name.removeprefix("lsl:") for name in names))


class LabRecorderSettings(SinkSettings):
    """A LabRecorder window, started and stopped through its remote control port."""

    remote: Address = "127.0.0.1:22345"
    filename: dict[FilenamePart, Annotated[str, Field(pattern=r"^[^{}\r\n]*$")]] = Field({})
