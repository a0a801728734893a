"""What all filter steps have in common."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from earstream.schemas.chunks import Flags, Floats


@dataclass(slots=True)
class Block:
    """Rows on their way through the steps, in double precision."""

    data_uv: Floats
    """Shaped (rows, channels)."""
    usable: Flags
    """Shaped like `data_uv`. What is usable is finite."""
    time_s: Floats
    events: list[tuple[str, float]] = field(default_factory=list)


class Step:
    """A causal operation. How its input is cut into blocks makes no difference."""

    def apply(self, block: Block) -> None:
        """Replace the block's arrays; never write into them."""
        raise NotImplementedError

    def bridge(self, rows: int) -> None:
        """A few rows are missing: carry the state across them."""

    def restart(self) -> None:
        """Many rows are missing: what comes next has nothing to do with what came before."""

    def save(self) -> Any:
        """As `Stage.save`."""
        return None

    def restore(self, saved: Any) -> None:
        """As `Stage.restore`."""


class Rounds:
    """Groups rows by a fixed number, for work that must not depend on how they were cut."""

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.missing = rows
        """How many the present round still lacks."""
        self._held: list[list[NDArray[Any]]] = []

    def split(self, *arrays: NDArray[Any]) -> Iterator[tuple[slice, list[NDArray[Any]]]]:
        """Spans that lie within one round; with a span that ends one, each array's whole round."""
        done = 0
        while done < len(arrays[0]):
            rows = slice(done, done := min(len(arrays[0]), done + self.missing))
            self._held.append([array[rows] for array in arrays])
            self.missing -= done - rows.start
            whole = []
            if not self.missing:
                whole = [np.concatenate(parts) for parts in zip(*self._held, strict=True)]
                self._held, self.missing = [], self.rows
            yield rows, whole
