"""Uniform numbers for the kernels: one xoshiro256+ stream (Blackman and Vigna) per vector lane.

A stream's state is four words, here called a, b, c and d. The array of all states holds every
lane's a, then every lane's b, and so on, so that a loop over the lanes vectorises.
"""

from typing import NamedTuple

import numpy as np

from .jit import Floats, Words, aligned_zeros, float_of, inlined, kernel, unsigned

LANES = 256  # trials that run side by side
_STATE_WORDS = 4
_GOLDEN = 0x9E3779B97F4A7C15  # the increment of SplitMix64: 2^64 over the golden ratio
_BITS_OF_ONE = 0x3FF << 52
_SIGN_AND_EXPONENT_BITS = 12


class BatchSeed(NamedTuple):
    """What decides all random numbers of one batch of trials, or of one run of the filter."""

    key: int  # shared by a sequence of batches
    number: int  # the batch's place in that sequence


def streams(key: int, batch: int) -> Words:
    """Return the state of all streams for the batch with this key and this number."""
    state = aligned_zeros((_STATE_WORDS * LANES,), np.uint64)
    _seed(state, key, batch)
    return state


@kernel
def _seed(state: Words, key: int, batch: int) -> None:
    counter = _mix(unsigned(key) + unsigned(_GOLDEN))
    mixed_batch = _mix(unsigned(batch) + unsigned(_GOLDEN))
    for k in range(len(state)):
        counter += unsigned(_GOLDEN)
        state[k] = _mix(_mix(counter) ^ mixed_batch)


@kernel
def fill_uniform(state: Words, out: Floats, count: int) -> None:
    """Draw from the first `count` streams. The numbers lie in [2^-53, 1 - 2^-53]."""
    for lane in range(unsigned(count)):
        at_b = lane + unsigned(LANES)
        at_c = lane + unsigned(2 * LANES)
        at_d = lane + unsigned(3 * LANES)
        a = state[lane]
        b = state[at_b]
        c = state[at_c]
        d = state[at_d]
        out[lane] = _uniform_of(a + d)
        c ^= a
        d ^= b
        state[lane] = a ^ d
        state[at_b] = b ^ c
        state[at_c] = c ^ (b << unsigned(17))
        state[at_d] = _rotated_left(d, 45)


@inlined
def _mix(word: int) -> int:
    """Scramble a word with the output function of SplitMix64."""
    word = (word ^ (word >> unsigned(30))) * unsigned(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> unsigned(27))) * unsigned(0x94D049BB133111EB)
    return word ^ (word >> unsigned(31))  # type: ignore[no-any-return]


@inlined
def _rotated_left(word: int, bits: int) -> int:
    """Shift a word to the left, and bring the bits that fall out back in on the right."""
    return (word << unsigned(bits)) | (word >> unsigned(64 - bits))  # type: ignore[no-any-return]


@inlined
def _uniform_of(word: int) -> float:
    """Return the middle of one of 2^52 equal parts of (0, 1), chosen by a word's upper bits."""
    mantissa = word >> unsigned(_SIGN_AND_EXPONENT_BITS)
    from_one_to_two = float_of(mantissa | unsigned(_BITS_OF_ONE))
    return from_one_to_two - (1 - 2.0**-53)
