"""What the `classify` stage asks of a decider."""

from earstream.schemas.chunks import Chunk, Floats
from earstream.services.classify.baseline import Baseline


class Decider:
    """Turns rows of features into rows of decisions."""

    baseline: Baseline | None = None

    def decide(self, chunk: Chunk) -> Floats:
        """Per row: the probability, the label's number, and the evidence. NaN is `unknown`."""
        raise NotImplementedError

    def finish(self) -> None:
        """The input has ended."""
