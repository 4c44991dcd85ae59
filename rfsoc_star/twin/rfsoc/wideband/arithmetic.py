"""The overlay's arithmetic in NumPy, to the bit. The RTL's test benches check against it.

Samples are whole numbers whose last axis is (I, Q).
"""

from __future__ import annotations

import numpy as np


def unpack(words: np.ndarray | int) -> np.ndarray:
    return np.array(words, "<u4")[..., None].view("<i2").astype(np.int64)


def pack(samples: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(samples, "<i2").view("<u4")[..., 0]


def weigh(samples: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The complex product over 2¹⁵, with halves rounded up, saturated."""
    rotation = np.array([[weight[0], weight[1]], [-weight[1], weight[0]]], np.int64)
    return np.clip(samples @ rotation + 2**14 >> 15, -(2**15), 2**15 - 1)


def level(samples: np.ndarray) -> int:
    """The largest max + min/2 of |I| and |Q|."""
    i, q = np.abs(samples[..., 0]), np.abs(samples[..., 1])
    return int((np.maximum(i, q) + (np.minimum(i, q) >> 1)).max())


def mean_of_loops(loops: np.ndarray) -> np.ndarray:
    """Over the first axis, with halves rounded up."""
    return (loops.sum(axis=0) + len(loops) // 2) // len(loops)


def accumulate(samples: np.ndarray) -> list[int]:
    """One ADC's four words of results."""
    sum_i, sum_q, power = (
        int(samples[:, 0].sum()),
        int(samples[:, 1].sum()),
        int((samples**2).sum()),
    )
    return [word % 2**32 for word in (sum_i, sum_q, power, level(samples) << 16 | power >> 32)]
