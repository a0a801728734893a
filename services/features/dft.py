"""The steps that all spectral measures share: cut the signal into pieces, and transform them."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import as_strided

from earstream.schemas.chunks import Floats, Ints

Transform = Callable[[Floats], Floats]

_MAX_MATRIX_SIZE = 25_000


def pieces(values: Floats, rows: int, hop: int) -> Floats:
    """Map (..., samples) to a view shaped (..., pieces, rows)."""
    *outer, step = values.strides
    count = (values.shape[-1] - rows) // hop + 1
    return as_strided(values, (*values.shape[:-1], count, rows), (*outer, hop * step, step))


def hann(rows: int) -> Floats:
    """The periodic Hann window."""
    return np.hanning(rows + 1)[:-1]


def dft(pieces_uv: Floats, taper: Floats, bins: Ints) -> Floats:
    """Of each piece without its mean: the real parts at `bins`, then the imaginary parts."""
    tapered = (pieces_uv - pieces_uv.mean(axis=-1, keepdims=True)) * taper
    amplitudes = np.fft.rfft(tapered)[..., bins]
    return np.concatenate((amplitudes.real, amplitudes.imag), axis=-1)


def quickest(transform: Transform, rows: int, outputs: int) -> Transform:
    """A linear map of (pieces, rows) to (pieces, outputs), transposed to (outputs, pieces).

    For short pieces, one matrix product is several times faster than the FFT with its steps.
    """
    if rows * outputs > _MAX_MATRIX_SIZE:
        return lambda pieces_uv: transform(pieces_uv).T
    matrix = np.ascontiguousarray(transform(np.eye(rows)).T)
    return lambda pieces_uv: matrix.dot(pieces_uv.T)
