"""The `classify` stage."""

from typing import Any

from earstream.runtime.stage import Stage
from earstream.schemas.chunks import Chunk
from earstream.schemas.configs.classify import ClassifySettings
from earstream.schemas.streams import StreamInfo
from earstream.services.classify.bruxism import Bruxism
from earstream.services.classify.workload import Workload


class Classify(Stage):
    """Gives a decision for every row of features. It computes no features itself."""

    def __init__(self, config: ClassifySettings, source: StreamInfo) -> None:
        super().__init__(config, source)
        self._decider = (Bruxism if config.model == "bruxism" else Workload)(
            config, source, self.event
        )

    def process(self, chunk: Chunk) -> Chunk:
        # Three columns in and three out are not the same channels, so nothing is inherited.
        bare = Chunk(chunk.data, chunk.time_s, chunk.run, chunk.index, chunk.lost)
        return bare.with_data(self._decider.decide(chunk))

    def side(self, name: str, info: StreamInfo, chunk: Chunk) -> None:
        if isinstance(self._decider, Workload):
            for value, time_s in zip(chunk.data[:, 0], chunk.time_s, strict=True):
                self._decider.mark(value if isinstance(value, str) else f"{value:g}", time_s)

    def finish(self) -> None:
        self._decider.finish()

    def command(self, name: str, args: dict[str, Any]) -> Any:
        if name == "baseline" and isinstance(self._decider, Workload):
            return self._decider.take_baseline()
        return super().command(name, args)

    def status(self) -> dict[str, Any]:
        return self._decider.status()

    def save(self) -> Any:
        return self._decider.save() if isinstance(self._decider, Workload) else None

    def restore(self, saved: Any) -> None:
        if isinstance(self._decider, Workload):
            self._decider.restore(saved)
