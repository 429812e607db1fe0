"""Decoding and analysing one file. Runs in a child process of a worker."""

from descriptors.features import Features
from descriptors.inputs.decoding import decode
from descriptors.inputs.errors import CoverdexError
from indexer.analysis import analyse
from indexer.ingest.tasks import Outcome, Task
from indexer.sources import content_id, open_audio
from indexer.store.records import Entry


def perform(task: Task) -> Outcome:
    path = task.file.path
    try:
        with open_audio(path) as file:
            if task.settings is None:
                return Outcome(track_id=content_id(file))
            recording, track_id = decode(file, path), content_id(file)
        features, tags, warnings = Features(recording.samples), recording.tags, recording.warnings
        del recording  # the samples of a long one are a third of the memory
        analysis = analyse(features, task.settings)
    except CoverdexError as error:
        return Outcome(error=str(error))
    except Exception as error:  # one strange file must not end a job of a million
        return Outcome(error=f"{path}: analysis failed ({type(error).__name__}: {error})")
    entry = Entry(track_id, analysis.structure.duration_s, (task.file,), tags)
    return Outcome(track_id=track_id, analysed=(entry, analysis), warnings=warnings)
