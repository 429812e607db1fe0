import numpy as np
import pytest

from descriptors.errors import InputError
from descriptors.frames import RATE_HZ
from indexer.evaluation.covers import evaluate_covers, retrieval_scores
from indexer.results import Match
from tests import music
from tests.collecting import analysed  # noqa: F401


def test_retrieval_scores():
    matches = [Match(track_id=name, path=name, score=0, is_match=name in "ab") for name in "abcd"]
    assert retrieval_scores(matches, {"b", "d", "z"}) == pytest.approx(
        {
            "top_1": 0,
            "top_5": 1,
            "top_10": 1,
            "mrr": 1 / 2,
            "map": 1 / 3,
            "covers_accepted": 1 / 3,
            "false_match_rate": 1,
        }
    )


def test_evaluate_covers(cli, library, tmp_path):
    rows = [f"{library}/song-{seed}.wav;w{seed};catalog" for seed in range(3)]
    rows += [
        f"{music.save(tmp_path / f'{seed}.wav', music.cover(seed)).name};w{work};Query"
        for seed, work in ((0, 0), (1, 2))
    ]
    (tmp_path / "tracks.csv").write_text("\n".join(["path;work;role", *rows]))
    (scores,) = cli("evaluate", "covers", tmp_path, "--json").rows
    assert (scores["top_1"], scores["top_5"], scores["covers_accepted"], scores["false_match_rate"]) == (
        0.5,
        1,
        0.5,
        0.5,
    )


def test_covers80_is_read_as_it_is_distributed(cli, analysed, tmp_path):  # noqa: F811
    folder, lists = tmp_path / "coversongs/covers32k", {"list1.list": "", "list2.list": ""}
    for seed, work in enumerate(("Let_It_Go", "No._9")):
        (folder / work).mkdir(parents=True)
        for name, samples in zip(lists, (music.song(seed), music.cover(seed)), strict=True):
            entry = f"{work}/band{name[4]}+Vol._1+01-{work}"
            music.encode(folder / f"{entry}.mp3", music.seconds(samples, 0, 30), "libmp3lame", 16000, (1,))
            lists[name] += f"{entry}\r\n"
    for name, text in lists.items():
        (folder / name).write_bytes(text.encode())
    for data in (tmp_path, folder.parent, folder):
        (scores,) = cli("evaluate", "covers", data, "--catalog", tmp_path / "catalog", "--json").rows
        assert (scores["queries"], scores["tracks"], scores["top_1"], scores["failures"]) == (2, 2, 1, [])
    (folder / "list2.list").write_text("\n")
    with pytest.raises(InputError, match=r"list2\.list: lists no recordings"):
        evaluate_covers(tmp_path)


def test_evaluate_structure_trims_the_ends(cli, tmp_path):
    music.save(tmp_path / "a.wav", music.song(2, "ABACB"))
    (tmp_path / "a.lab").write_text(music.FORM_LAB)
    (scores,) = cli("evaluate", "structure", tmp_path, "--json").rows
    assert scores["boundary_f_0.5s"] == 1
    assert scores["pairwise_f"] > 0.95
    (tmp_path / "a.lab").write_text("0 7 x\n7 80 y\n")
    assert cli("evaluate", "structure", tmp_path, "--json").rows[0]["boundary_f_3s"] == 0


def test_evaluate_melody(cli, tmp_path):
    times_s = np.arange(3 * RATE_HZ) / RATE_HZ
    phase = 2 * np.pi * 220 * times_s + 0.6 * np.sin(35 * times_s)  # without vibrato it is a drone, and no melody
    music.save(tmp_path / "a.wav", sum(0.3 * np.sin(partial * phase) / partial for partial in range(1, 6)))
    (tmp_path / "a.csv").write_text(
        "".join(f"{time_s:.2f},{220 if time_s < 1.5 else 300}\n" for time_s in np.arange(0, 3, 0.02))
    )
    assert cli("evaluate", "melody", tmp_path, "--json").rows[0]["raw_chroma_accuracy"] == pytest.approx(0.5, abs=0.03)
