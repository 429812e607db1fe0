"""Recordings find their MIDI scores among other scores, and scores their recordings among real songs."""

import argparse
from collections.abc import Sequence

from benchmarks import pools
from benchmarks.planting import planted
from descriptors import notes, sequences
from descriptors.inputs.errors import InputError
from descriptors.inputs.scores import read_score
from training.corpora import corpus, is_held_out, tracks


def _scores(name: str, rows: Sequence[dict[str, str]]) -> list[pools.Item]:
    """With the sequence that ``ingest`` stores, but not its sections."""
    items = []
    for row in rows:
        try:
            song = read_score((corpus(name) / row["path"]).read_bytes(), row["path"])
        except InputError as error:
            print("left out", error)
            continue
        sequence = sequences.pack(notes.pitch_of(song, min(song.duration_s, 900)).stacked)
        items.append(pools.without_audio(row["path"], sequence, row["work"]))
    return items


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unrelated", type=int, default=1761, metavar="N", help="how many other scores")
    parser.add_argument("--workers", type=int, default=2)
    options, scores = parser.parse_args(), _scores("scores", tracks("scores"))
    recordings = [
        one for one in (*pools.listed("covers"), *pools.listed("beatles")) if one.work in {s.work for s in scores}
    ]
    others = sorted(
        {row["work"]: row for row in tracks("lakh-more")}.values(), key=lambda row: not is_held_out(row["work"])
    )
    for name, queries, catalogued in (
        ("recordings", recordings, [*scores, *_scores("lakh-more", others[: options.unrelated])]),
        ("scores", scores, [*pools.listed("covers"), *pools.listed("beatles"), *pools.songs()]),
    ):
        with planted(catalogued, options.workers) as catalog:
            print(
                f"{len(queries)} {name} among {len(catalogued)}:",
                catalog.scores(queries, catalog.search(queries)),
                flush=True,
            )


if __name__ == "__main__":
    main()
