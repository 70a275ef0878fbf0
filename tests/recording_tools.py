"""Captures written as other tools write them, and `estimate` run inside the test's process."""

import json
from contextlib import closing

import numpy as np

from risce.files.capture_files import open_capture
from risce.files.captures import CaptureReader
from risce.files.playback import Playback
from risce.files.results import Results

LAB_TOML = "antennas = 4\nusers = 3\n[surface]\nbits = 1\n[training]\npilot_length = 32\nguard = 8\n"


def raw_files(folder, samples, suffix=".cf32", part="<f4"):
    paths = [folder / f"antenna{index}{suffix}" for index in range(len(samples))]
    for path, antenna in zip(paths, samples, strict=True):
        path.write_bytes(interleaved(antenna[None], part))
    return paths


def interleaved(samples, part):
    parts = np.stack([samples.T.real, samples.T.imag], axis=-1)
    if np.dtype(part).kind == "i":
        parts = np.round(parts * (np.iinfo(part).max + 1.0))
    return parts.astype(part).tobytes()


def sigmf_pair(stem, samples, datatype="cf32_le", part="<f4", captures=None, **fields):
    fields = {"version": "1.2.0", "datatype": datatype, "num_channels": len(samples), "sample_rate": 1e6} | fields
    document = {
        "global": {f"core:{key}": value for key, value in fields.items()},
        "captures": [{f"core:{key}": value for key, value in capture.items()} for capture in captures or ()],
        "annotations": [],
    }
    stem.with_suffix(".sigmf-data").write_bytes(interleaved(samples, part))
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(document))
    return stem.with_suffix(".sigmf-meta")


def read_all(capture):
    samples = np.empty((capture.link.antennas, capture.samples), np.complex64)
    with closing(CaptureReader(capture.streams)) as reader:
        reader.seek(0)
        for part in np.array_split(samples, 2, axis=1):
            reader.read(list(part))
    return samples


def estimated(paths, out, link=None):
    capture = open_capture(paths, link)
    with closing(Results(capture.link, out, force=False)) as results:
        playback = Playback(capture)
        playback.reporter.collectors.append(results.collect)
        list(playback.steps())
        results.save(playback.reporter.summary(), complete=True)
    with np.load(out) as arrays:
        return dict(arrays)
