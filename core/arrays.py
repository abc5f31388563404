"""Files that hold numpy arrays."""

import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError, first_line
from .files import MIB, read_bytes

MAX_ARRAYS_BYTES = 2048 * MIB


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an .npz file. Pickles are refused."""
    data = read_bytes(path, MAX_ARRAYS_BYTES)
    try:
        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_ARRAYS_BYTES:
            raise InputError(f"{path} unpacks to over {MAX_ARRAYS_BYTES // MIB} MiB. Save fewer windows.")
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            return {name: np.asarray(archive[name]) for name in archive.files}
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and numpy each have their own ways to reject damage
        raise InputError(
            f"{path} is not a readable .npz file ({first_line(error)}). Save plain arrays with numpy.savez."
        ) from error


def pack_arrays(arrays: Mapping[str, Any]) -> bytes:
    """The bytes of an .npz file; the same arrays always give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def safetensors_metadata(data: bytes, key: str) -> Any:
    """The JSON value under this key of a file's metadata. The safetensors library reads metadata only from a path."""
    header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
    return json.loads(header["__metadata__"][key])
