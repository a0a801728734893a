"""What all filter steps have in common."""

from dataclasses import dataclass, field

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
