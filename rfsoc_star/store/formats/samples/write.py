"""Write samples, a block at a time where the format allows it."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.algorithms.cancellation.recording import (
    CHUNK,
    Recording,
    blocks,
    from_array,
    is_time_first,
)
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, replacing
from rfsoc_star.store.formats.names import output_format
from rfsoc_star.store.formats.samples.read import RAW_FORMATS

_MOST_IN_MATLAB = 2**27 - 64  # complex samples in the 2 GB that one variable may take


def write_samples(path: PathLike, samples: ArrayLike | Recording) -> None:
    """Write baseband samples, such as what `cancel` has left.

    Parameters
    ----------
    path : str or path
        A ``.npy`` file, a ``.mat`` file with the variable ``residual``, or for one channel a raw
        ``.cf32`` or ``.cf64`` file. Only ``.mat`` needs all the samples in memory.
    samples : array_like or Recording
        One channel or several. They keep their shape.

    Raises
    ------
    InputError
        If the format cannot hold them, or the file cannot be written.
    """
    from scipy.io import savemat

    suffix = output_format(path, "samples")
    record = samples if isinstance(samples, Recording) else from_array(np.asarray(samples), "given")
    raw_format = RAW_FORMATS.get(suffix)
    if raw_format and record.n_channels > 1:
        raise InputError(f"cannot write {path}: a raw file holds one channel; use .npy or .mat")
    if suffix == ".mat" and record.n_channels * record.length > _MOST_IN_MATLAB:
        raise InputError(f"cannot write {path}: so many samples do not fit in it; use .npy")
    with replacing(path) as scratch, scratch.open("wb") as stream:
        if suffix == ".mat":
            savemat(stream, {"residual": np.asarray(record)}, oned_as="column")
            return
        dtype = np.dtype("<c8" if raw_format == "cf32" else "<c16")
        if not raw_format:
            header = {"descr": dtype.str, "fortran_order": False, "shape": record.shape}
            np.lib.format.write_array_header_1_0(stream, header)
        first_byte = stream.tell()
        for start, stop in blocks(0, record.length, CHUNK):
            block = record.read(start, stop).astype(dtype)
            if is_time_first(record.shape):
                stream.write(block.T.tobytes())
                continue
            for index, channel in enumerate(block):
                stream.seek(first_byte + (index * record.length + start) * dtype.itemsize)
                stream.write(channel.tobytes())
