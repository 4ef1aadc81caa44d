"""Many of numpy's child streams at once. Seeding them one by one can cost more than their draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

# The constants of numpy's SeedSequence, whose output numpy keeps the same from version to version.
POOL_WORDS, WORD_BITS, SHIFT = 4, 32, 16
ENTROPY_HASH, STATE_HASH = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
MIX_LEFT, MIX_RIGHT = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)

Words = NDArray[np.uint32]


@dataclass(slots=True)
class _KnownState(ISeedSequence):
    state: NDArray[np.uint64]

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[np.uint64]:
        return self.state


def child_streams(seed: int, key: int, children: range) -> Iterator[np.random.PCG64]:
    """PCG64(SeedSequence(seed, spawn_key=(key, child))) for each child."""
    parent = np.array(np.random.SeedSequence(seed, spawn_key=(key,)).pool, dtype=np.uint32)
    words_before = max(POOL_WORDS, -(-int(seed).bit_length() // WORD_BITS)) + 1
    last_word = np.tile(np.array(children, dtype=np.uint32)[:, None], POOL_WORDS)
    pool = MIX_LEFT * parent - MIX_RIGHT * _hashed(last_word, *ENTROPY_HASH, POOL_WORDS * words_before)
    pool ^= pool >> SHIFT
    states = _hashed(np.tile(pool, 2), *STATE_HASH, 0).astype("<u4").view("<u8").astype(np.uint64)
    return (np.random.PCG64(_KnownState(state)) for state in states)  # type: ignore[arg-type]


def _hashed(words: Words, start: int, multiplier: int, calls_before: int) -> Words:
    """Each column takes the next constant of a geometric sequence."""
    calls = range(calls_before, calls_before + words.shape[1] + 1)
    constants = np.array([start * multiplier**call % 2**WORD_BITS for call in calls], dtype=np.uint32)
    mixed = (words ^ constants[:-1]) * constants[1:]
    hashed: Words = mixed ^ (mixed >> SHIFT)
    return hashed
