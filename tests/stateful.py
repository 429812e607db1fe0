"""A collection that people keep changing, its two catalogues, and a plain model of what each should hold.

A recording is a number, its *sound*. The model knows which sound is in which file, and never hashes or stores anything.
"""

import os
import random
import shutil
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache
from io import BytesIO
from itertools import count
from pathlib import Path

from coverdex import Catalog
from descriptors.words import METADATA, TRANSCRIPT, Line, Words
from indexer.inputs.media import identify
from indexer.store import decisions
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests import simulation

FOLDERS = "music", "inbox", "drive"


@dataclass
class Track:
    stamps: dict  # by path: the file's modification time when it was read
    labels: list  # its work and words; several pairs where the rules leave a choice
    track_id: str | None = None  # None until it is first seen
    title: str | None = None  # where the model knows it


@dataclass
class Model:
    tracks: dict = field(default_factory=dict)  # by sound
    decisions: dict = field(default_factory=dict)  # by pair of ids

    def at(self, path):
        return [sound for sound, track in self.tracks.items() if path in track.stamps]

    def ingest(self, files, is_away, *, prune):
        """``files`` gives the sound, title and stamp of each file that is in reach."""
        before = deepcopy(self)

        def inheritance(path):
            lost = [
                sound
                for sound in before.at(path)
                if not any(map(is_away, before.tracks[sound].stamps)) and all(one[0] != sound for one in files.values())
            ]
            labels = [label for sound in lost for label in before.tracks[sound].labels]
            kept = [(work, words if words and words.source == METADATA else None) for work, words in labels]
            return kept + [(None, None)] * (not lost or len(lost) < len(before.at(path)))

        for path, (sound, _, stamp) in files.items():
            if before.at(path) == [sound] and before.tracks[sound].stamps[path] == stamp:
                continue
            for other in self.at(path):
                del self.tracks[other].stamps[path]
            track = self.tracks.setdefault(sound, Track({}, []))
            track.stamps = {one: at for one, at in track.stamps.items() if one in files or is_away(one)} | {path: stamp}
            track.labels += [] if sound in before.tracks else inheritance(path)
        for sound, track in list(self.tracks.items()):
            is_read = sound not in before.tracks or track.stamps.items() - before.tracks[sound].stamps.items()
            if prune:
                track.stamps = {path: at for path, at in track.stamps.items() if path in files or is_away(path)}
            track.title = files[min(track.stamps)][1] if is_read and len(track.stamps) == 1 else None
            if not track.stamps:
                del self.tracks[sound]

    def merge(self, other):
        ids = {}
        for sound, theirs in other.tracks.items():
            ours = self.tracks.setdefault(sound, deepcopy(theirs))
            (work, words), (their_work, their_words) = ours.labels[0], theirs.labels[0]
            is_better = their_words and (not words or (words.source, their_words.source) == (TRANSCRIPT, METADATA))
            ours.stamps, ours.title = theirs.stamps | ours.stamps, None
            ours.labels = [(work or their_work, their_words if is_better else words)]
            ids[theirs.track_id] = ours.track_id
        for pair, decision in other.decisions.items():
            if len(renamed := frozenset(ids.get(one, one) for one in pair)) == 2:
                self.decisions.setdefault(renamed, decision)


_sounds = {}


@cache
def _learn(sound):
    _sounds[identify(BytesIO(simulation.wav(sound)), "").audio_id] = sound


def observed(folder):
    """What a catalogue holds, as a model."""
    snapshot, model = Store(folder).snapshot(), Model()
    words = dict(snapshot.attached("words"))
    for part in snapshot.manifest.parts:
        for serial, entry in snapshot.entries(part).items():
            assert _sounds[entry.audio_id] not in model.tracks, "one sound is two tracks"
            model.tracks[_sounds[entry.audio_id]] = Track(
                {file.path: file.stamp for file in entry.files},
                [(entry.metadata.get("work"), words.get(serial))],
                entry.track_id,
                entry.tags.get("title", ""),
            )
    assert len(snapshot.serials_with("peaks")) == len(model.tracks)
    for one in decisions.read(snapshot.folder):
        model.decisions[frozenset((one.track_id, one.other_track_id))] = one.decision
    return model


def check(found, wanted):
    assert {sound: one.stamps for sound, one in found.tracks.items()} == {
        sound: one.stamps for sound, one in wanted.tracks.items()
    }
    for sound, track in wanted.tracks.items():
        assert found.tracks[sound].labels[0] in track.labels, sound
        assert track.track_id in (None, found.tracks[sound].track_id), sound
        assert track.title in (None, found.tracks[sound].title), sound
    assert found.decisions == wanted.decisions


def check_half_way(found, before, after):
    """Nothing is lost that both states have, and nothing is there that neither has."""
    assert (
        before.tracks.keys() & after.tracks.keys() <= found.tracks.keys() <= before.tracks.keys() | after.tracks.keys()
    )
    for sound, track in found.tracks.items():
        ends = [model.tracks[sound] for model in (before, after) if sound in model.tracks]
        assert set(ends[0].stamps) & set(ends[-1].stamps) <= set(track.stamps) or len(ends) == 1, sound
        assert set(track.stamps) <= {*ends[0].stamps, *ends[-1].stamps}, sound
        assert track.labels[0] in ends[0].labels + ends[-1].labels, sound
        assert ends[0].track_id in (None, track.track_id), sound
    assert found.decisions in (before.decisions, after.decisions)


class World:
    """``interrupt(command)`` runs a command with a fault somewhere in it, and says whether the fault came."""

    def __init__(self, root: Path, seed, interrupt, fault_share):
        self.root, self.rng, self._interrupt, self._fault_share = root, random.Random(seed), interrupt, fault_share
        self.files, self.models, self.log = {}, {"main": Model(), "other": Model()}, []
        self._numbers, self.is_plugged = count(), True
        for name in (*FOLDERS, "deleted"):
            (root / name).mkdir(parents=True)
            (root / name / "cover.jpg").touch()
        for name in self.models:
            Catalog(root / name).ingest()
        for _ in range(4):
            self.replace()

    def is_away(self, path):
        return not self.is_plugged and Path(path).parent.name == "drive"

    def _path(self):
        return str(self.root / self.rng.choice(FOLDERS[: 2 + self.is_plugged]) / f"{self.rng.randrange(3)}.wav")

    def _file(self):
        paths = [path for path in self.files if not self.is_away(path)]
        return self.rng.choice(paths) if paths else self.replace()

    def _clear(self, path):
        """Deleted files are kept elsewhere, so that a run does not depend on which inodes are used again."""
        if self.files.pop(path, None):
            Path(path).rename(self.root / "deleted" / str(next(self._numbers)))

    def _move(self, path, target):
        self._clear(target)
        if (Path(path).parent.name == "drive") == (Path(target).parent.name == "drive"):
            Path(path).rename(target)
            self.files[target] = self.files.pop(path)
        else:
            shutil.copy2(path, target)
            self.files[target] = self.files[path]
            self._clear(path)

    def _write(self, path, sound, title):
        _learn(sound)
        self.files[path] = sound, title, str(simulation.write(Path(path), sound, title).stat().st_mtime_ns)
        return path

    def replace(self):
        return self._write(self._path(), next(self._numbers), "")

    def retag(self):
        self._write(path := self._file(), self.files[path][0], self.rng.choice(["", f"Title {next(self._numbers)}"]))

    def delete(self):
        self._clear(self._file())

    def rename(self):
        if (path := self._file()) != (target := self._path()):
            self._move(path, target)

    def swap(self):
        if (one := self._file()) != (other := self._file()):
            self._move(one, aside := f"{one}.aside")
            self._move(other, one)
            self._move(aside, other)

    def copy(self):
        if (path := self._file()) != (target := self._path()):
            self._clear(target)
            shutil.copy2(path, target)
            self.files[target] = self.files[path]

    def unplug(self):
        """Or plug in again."""
        os.rename(*(self.root / "drive", self.root / "away")[:: 1 if self.is_plugged else -1])  # noqa: PTH104
        self.is_plugged = not self.is_plugged

    def _run(self, name, command, change):
        """After a fault, the command is either given again or not, and the collection goes on changing."""
        folder, before = self.root / name, self.models[name]
        change(after := deepcopy(before))
        if self.rng.random() >= self._fault_share:
            command(Catalog(folder))
        elif self._interrupt(lambda: command(Catalog(folder))):
            self.log.append("fault")
            assert Catalog(folder).verify().ok
            check_half_way(found := observed(folder), before, after)
            if self.rng.random() < 0.3:
                after = found
            else:
                command(Catalog(folder))
        check(found := observed(folder), after)
        for track in found.tracks.values():
            track.title = None
        self.models[name] = found

    def operations(self):
        """Among how many of the current command's first storage operations to place a fault."""
        return self.rng.choice(
            {"decide": [9], "label": [14], "compact": [25, 50]}.get(self.log[-1], [20, 50, 100, 160])
        )

    def _catalog(self):
        return self.rng.choice(["main", "main", "other"])

    def ingest(self, *, prune=False):
        files = {path: file for path, file in self.files.items() if not self.is_away(path)}
        paths = [self.root / name for name in self.rng.sample(FOLDERS, 3)]
        self._run(
            self._catalog(),
            lambda catalog: catalog.ingest(paths, prune=prune),
            lambda model: model.ingest(files, self.is_away, prune=prune),
        )

    def prune(self):
        self.ingest(prune=True)

    def compact(self):
        self._run(self._catalog(), Catalog.compact, lambda model: None)

    def merge(self):
        name, other = self.rng.sample(list(self.models), 2)
        self._run(name, lambda catalog: catalog.merge(self.root / other), lambda model: model.merge(self.models[other]))

    def label(self):
        """Give every track a work and words, if it lacks a work."""
        name, labels = self._catalog(), {}
        for sound, track in self.models[name].tracks.items():
            if track.labels[0][0] is None:
                number, source = next(self._numbers), self.rng.choice([METADATA, TRANSCRIPT])
                labels[sound] = track.track_id, f"Work {number}", Words((Line(f"line {number}"),), source)

        def command(_):
            with writing(Store(self.root / name)) as writer:
                for track_id, work, words in labels.values():
                    serial = writer.snapshot.find(track_id)
                    writer.put(serial, replace(writer.entry(serial), metadata={"work": work}))
                    writer.put_words(serial, words)
                writer.commit()

        def change(model):
            for sound, (_, *label) in labels.items():
                model.tracks[sound].labels = [tuple(label)]

        if labels:
            self._run(name, command, change)

    def decide(self):
        name, decision = self._catalog(), self.rng.choice(["link", "unlink"])
        if len(ids := sorted(track.track_id for track in self.models[name].tracks.values())) > 1:
            pair = self.rng.sample(ids, 2)
            self._run(
                name,
                lambda catalog: getattr(catalog, decision)(*pair),
                lambda model: model.decisions.update({frozenset(pair): decision}),
            )

    def step(self):
        weights = {
            "rename": 3, "swap": 4, "copy": 2, "retag": 2, "replace": 3, "delete": 1, "unplug": 2,
            "ingest": 4, "prune": 2, "compact": 1, "merge": 2, "label": 3, "decide": 1,
        }  # fmt: skip
        (action,) = self.rng.choices(list(weights), list(weights.values()))
        self.log.append(action)
        getattr(self, action)()
