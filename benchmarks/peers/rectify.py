"""A user's stage that does next to nothing, so that the way through it is what is timed."""

import earstream


class Rectify(earstream.Stage):
    def process(self, chunk):
        return chunk.with_data(abs(chunk.data))
