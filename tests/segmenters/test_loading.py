"""librosa takes seconds to load, and scikit-learn brings an OpenMP runtime that can clash with FAISS's on macOS."""

import subprocess
import sys

_WORK = """
import sys
from indexer.ingest.reading import FileJob
from indexer.settings import Settings
from indexer.inputs.files import SourceFile

catalog, song = sys.argv[1:]
assert FileJob(SourceFile(song, 1, "1"), settings=Settings()).perform().tracks[0].analysis
print(*sys.modules)
from coverdex import Catalog

assert Catalog(catalog).query(song).matches and Catalog(catalog).query(song, stage="fingerprint").matches
print(*sys.modules)
"""


def test_the_default_ingest_and_query_load_neither_and_a_worker_never_loads_faiss(shared, library):
    command = [sys.executable, "-c", _WORK, shared, library / "song-1.wav"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    analysing, querying = (set(line.split()) & {"librosa", "sklearn", "faiss"} for line in printed.splitlines())
    assert (analysing, querying) == (set(), {"faiss"})
    assert "pyarrow" not in printed.splitlines()[0].split()
