"""Making or opening the catalogue that an ingest writes to, with the settings asked for."""

from dataclasses import replace

from descriptors.errors import UsageError
from indexer.ingest import job
from indexer.ingest.request import Request
from indexer.inputs.sources import Location
from indexer.results import IngestReport
from indexer.settings import Settings
from indexer.store.manifest import Manifest
from indexer.store.snapshot import Store
from indexer.store.writer import Writer, writing


def ingest(
    store: Store, request: Request, segmenter: str | None, detail: str | None, weights: Location | None
) -> IngestReport:
    fresh = Settings().changed(segmenter, detail, weights)
    amends = request.metadata is not None or request.reanalyse or request.landmarks or request.lyrics
    needs_tracks = request.dry_run or (amends and not request.paths)
    empty = None if needs_tracks else Manifest(fresh.segmenter, fresh.detail)
    with writing(store, create=empty, dry_run=request.dry_run) as writer:
        if not request.dry_run:
            adopt(writer, writer.snapshot.settings.changed(segmenter, detail, weights), reanalyse=request.reanalyse)
        return job.run(writer, request)


def adopt(writer: Writer, wanted: Settings, *, reanalyse: bool = False) -> None:
    """Sections and fingerprints depend on the settings, so a catalogue with tracks takes others only to ``reanalyse``.

    Until its turn comes, each track names the segmenter that it had.
    """
    snapshot, current = writer.snapshot, writer.snapshot.settings
    if wanted == current:
        return
    if snapshot.manifest.tracks and not reanalyse:
        raise UsageError(
            f"{snapshot.folder.name}: its tracks were analysed with segmenter {current.segmenter}, detail "
            f"{current.detail} and {'its own' if current.weights else 'the shipped'} weights; "
            "leave those options out, or add --reanalyse to change them"
        )
    for part in snapshot.manifest.parts if wanted.segmenter != current.segmenter else ():
        for serial, entry in snapshot.entries(part).items():
            writer.put(serial, replace(entry, segmenter=entry.segmenter or current.segmenter))
        writer.commit()
    stored = None
    if wanted.weights:
        with snapshot.folder.create("models", "onnx") as file:
            file.write(wanted.weights)
        stored = file.stored
    writer.publish(segmenter=wanted.segmenter, detail=wanted.detail, weights=stored)
