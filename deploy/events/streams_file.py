"""test_streams.npz: the test people's whole recordings, which the detector is scored on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core.arrays import pack_arrays, read_arrays
from ...core.errors import InputError, first_line
from ...core.files import digest
from ...core.signal import Signal
from ...ingest.dataset import Range, Stream


@dataclass(frozen=True)
class ScoredStreams:
    streams: tuple[Stream, ...]  # their ranges are labelled as the model's classes
    note: str | None = None  # what to say beside any figure that comes from them

    def digest(self) -> str:
        return digest(*(part for s in self.streams for part in (s.samples.tobytes(), [vars(r) for r in s.ranges])))

    def first(self, samples: int, least: int) -> "ScoredStreams":
        """The start of as many streams as that many samples reach. The last gets `least` of them, if it has as many."""
        kept = []
        for stream in self.streams:
            if samples > 0:
                length = max(samples, least)
                ranges = tuple(r for r in stream.ranges if r.stop <= length)
                kept.append(replace(stream, samples=stream.samples[:length], ranges=ranges))
                samples -= len(stream.samples) * (len(stream.samples) >= least)
        return replace(self, streams=tuple(kept))


def pack_streams(streams: Sequence[Stream], note: str | None = None) -> bytes:
    ranges = [(index, r.start, r.stop, r.label) for index, stream in enumerate(streams) for r in stream.ranges]
    return pack_arrays(
        {
            "samples": np.concatenate([stream.samples for stream in streams]).astype(np.float32),
            "lengths": np.array([len(stream.samples) for stream in streams]),
            "subjects": np.array([stream.subject for stream in streams]),
            "names": np.array([stream.name or stream.session for stream in streams]),
            "starts": np.array([stream.start for stream in streams], np.float64),
            "ranges": np.array(ranges, np.int64).reshape(-1, 4),
            "note": np.array(note or ""),
        }
    )


def read_streams(path: Path, signal: Signal) -> ScoredStreams:
    arrays = read_arrays(path)
    try:
        samples, lengths, table = arrays["samples"], arrays["lengths"], arrays["ranges"]
        if samples.shape != (lengths.sum(), len(signal.channels)) or table[:, 3].max(initial=0) >= len(signal.classes):
            raise ValueError("its channels or classes are not the model's")
        ranges: list[list[Range]] = [[] for _ in lengths]
        for index, *values in table.tolist():
            ranges[index].append(Range(*values))
        columns = (arrays[name].tolist() for name in ("subjects", "names", "starts"))
        streams = tuple(
            Stream(part, tuple(own), person, name, name, start)
            for part, own, person, name, start in zip(
                np.split(samples, np.cumsum(lengths)[:-1]), ranges, *columns, strict=True
            )
        )
        return ScoredStreams(streams, str(arrays["note"]) or None)
    except (LookupError, ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged ({first_line(error)}). Copy the folder again, or train again.") from error
