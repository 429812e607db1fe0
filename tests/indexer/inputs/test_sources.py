import io
from types import SimpleNamespace

import numpy as np
import pytest

from descriptors.errors import InputError, UsageError
from indexer.inputs import remote, sources
from tests import music


def pipe(data):
    return SimpleNamespace(read=io.BytesIO(data).read, seekable=lambda: False, name=0)


def test_open_files_read_as_their_path_does_and_stay_open(tmp_path):
    path = music.encode(tmp_path / "a.m4a", music.tone(6), "aac", container="mp4")  # its index is at the end
    wanted = sources.load(path)
    with path.open("rb") as file:
        for opened, name in ((file, str(path)), (pipe(path.read_bytes()), None)):
            loaded = sources.load(opened)
            assert (loaded.name, loaded.track_id) == (name, wanted.track_id)
            assert np.array_equal(loaded.samples, wanted.samples)
        assert not file.closed
    with pytest.raises(UsageError, match="closed"):
        sources.load(file)
    with path.open() as text, pytest.raises(UsageError, match="opened as text"):
        sources.load(text)


def test_endless_stream_is_refused(monkeypatch):
    monkeypatch.setattr(remote, "LARGEST_STREAM_BYTES", 1 << 20)
    with pytest.raises(InputError, match="over the limit"):
        sources.load(SimpleNamespace(read=bytes))
