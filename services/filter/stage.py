"""The `filter` stage."""

from collections.abc import Callable
from typing import Any

import numpy as np

from earstream.runtime.stage import Stage
from earstream.schemas.chunks import Chunk, compact
from earstream.schemas.configs.filter import FilterSettings
from earstream.schemas.errors import InputError
from earstream.schemas.settings import signal_of
from earstream.schemas.streams import StreamInfo
from earstream.services.filter.mains import MainsNotch
from earstream.services.filter.nlms import Accelerometer, Nlms
from earstream.services.filter.recursive import bandpass
from earstream.services.filter.spatial import Pick, Rereference
from earstream.services.filter.step import Block, Step

BRIDGE_S = 0.1
"""Across a gap this short, going on disturbs the signal less than starting afresh."""

_STEPS: dict[str, Callable[[Any, StreamInfo], Step]] = {
    "notch": MainsNotch,
    "bandpass": bandpass,
    "rereference": Rereference,
    "pick": Pick,
    "nlms": Nlms,
}


class Filter(Stage):
    """Applies its steps to the input's electrodes, and drops the other channels."""

    def __init__(self, config: FilterSettings, source: StreamInfo) -> None:
        super().__init__(config, source)
        columns = source.signal_columns
        self._columns = columns if len(columns) < len(source.channels) else None
        self._steps: list[Step] = []
        info = signal_of(source)
        for settings in config.steps:
            self._steps.append(_STEPS[settings.type](settings, info))
            info = settings.describe(info)

    def side(self, name: str, info: StreamInfo, chunk: Chunk) -> None:
        columns = info.columns("ACC") or list(range(len(info.channels)))
        if len(columns) != 3:
            raise InputError(
                f"nlms needs three accelerometer channels, but gets {', '.join(info.labels)}. "
                'Set aux = "accel" for the board.'
            )
        for step in self._steps:
            if isinstance(step, Nlms) and isinstance(step.reference, Accelerometer):
                step.reference.add(chunk, columns)

    def process(self, chunk: Chunk) -> Chunk:
        if self._columns:
            chunk = chunk.pick(self._columns)
        if not self._steps:
            return chunk
        usable = np.isfinite(chunk.data)
        if chunk.usable is not None:
            usable &= chunk.usable
        block = Block(chunk.data.astype(np.float64), usable, chunk.time_s)
        for step in self._steps:
            if chunk.lost > BRIDGE_S * self.source.rate_hz:
                step.restart()
            elif chunk.lost:
                step.bridge(chunk.lost)
            step.apply(block)
        for text, time_s in block.events:
            self.event(text, time_s)
        data = block.data_uv.astype(np.float32)
        return Chunk(data, chunk.time_s, chunk.run, chunk.index, chunk.lost, compact(block.usable))
