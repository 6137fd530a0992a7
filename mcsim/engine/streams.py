"""One random stream for each path, keyed by (seed, purpose, path number).

The generator is SFC64, bit for bit NumPy's. NumPy cannot re-key it in the few nanoseconds a path
can spare, so a path's state is hashed from its key with SplitMix64's finaliser. A stream is a
tuple that each draw returns anew, which lets it live in registers.
"""

import math
from enum import IntEnum

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from mcsim.engine.jit import inlined
from mcsim.inputs.arrays import Floats

Stream = tuple[uint64, uint64, uint64, uint64]
StreamKey = NDArray[uint64]


class Purpose(IntEnum):
    """What a stream decides. Draws for one purpose never shift those for another."""

    DEFAULTS = 0


def stream_key(seed: int, purpose: Purpose) -> StreamKey:
    words = np.random.SeedSequence(seed, spawn_key=(int(purpose),)).generate_state(3, uint64)
    return np.asarray(words, uint64)


@inlined
def _mix(word: uint64) -> uint64:
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))


@inlined
def open_stream(key: StreamKey, path: int) -> Stream:
    step = uint64(path) * uint64(0x9E3779B97F4A7C15)
    return _mix(key[0] + step), _mix(key[1] + step), _mix(key[2] + step), uint64(1)


@inlined
def random_bits(stream: Stream) -> tuple[Stream, uint64]:
    a, b, c, counter = stream
    bits = a + b + counter
    rotated = (c << uint64(24)) | (c >> uint64(40))
    return (b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + bits, counter + uint64(1)), bits


@inlined
def _unit_interval(bits: uint64) -> float:
    return float(np.int64(bits >> uint64(11))) * 2.0**-53


@inlined
def uniform(stream: Stream) -> tuple[Stream, float]:
    """Uniform on [0, 1)."""
    stream, bits = random_bits(stream)
    return stream, _unit_interval(bits)


_TAIL_START = 7.69711747013104972
"""Where 256 layers of equal area close exactly (Marsaglia and Tsang 2000)."""


def _layer_widths() -> Floats:
    """From the base layer, which is widened to hold the tail's area, up to the peak."""
    area = (_TAIL_START + 1) * math.exp(-_TAIL_START)
    widths = [_TAIL_START + 1, _TAIL_START]
    while len(widths) < 256:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.array([math.exp(-width) for width in _WIDTHS])


@inlined
def exponential(stream: Stream) -> tuple[Stream, float]:
    """Standard exponential, by the ziggurat: 98% of draws need no logarithm or exponential."""
    shift = 0.0
    while True:
        stream, bits = random_bits(stream)
        layer = np.int64(bits & uint64(255))
        x = _unit_interval(bits) * _WIDTHS[layer]
        if x < _WIDTHS[layer + 1]:
            return stream, shift + x
        if layer == 0:
            shift += _TAIL_START  # the tail is the same law, moved along
        else:
            stream, height = uniform(stream)
            if _HEIGHTS[layer] + height * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(-x):
                return stream, shift + x
