import json

import numpy as np
import pytest

import coverdex
from indexer.evaluation.cliques import read_cliques, with_audio

LISTS = {
    "da-tacos.json": (json.dumps({"W_1": {"P_1": {}, "P_2": {}}, "W_2": {"P_3": {}}}), ["W_1/P_1", "P_3"]),
    "SHS100K-TEST": ("81\t0\n81\t1\n82\t0\n", ["81_0", "82/0"]),
    "list": (
        '81\t0\t"Path\tA\thttps://www.youtube.com/watch?v=aaaaaaaaaaa\tTrue\n81\t1\tT\tB\tx\tFalse\n82\t0\tU\tC\tx\tTrue\n',
        ["aaaaaaaaaaa", "82_0"],
    ),
    "test.csv": ('5,81,"A, b",C,-aaaaaaaaaa\n6,81,D,E,bbbbbbbbbbb\n7,82,F,G,ccccccccccc\n', ["A [-aaaaaaaaaa]", "7"]),
}


@pytest.mark.parametrize("name", LISTS)
def test_clique_lists_are_read_as_distributed(name, tmp_path):
    text, files = LISTS[name]
    (tmp_path / name).write_text(text)
    first, second, third = listed = read_cliques(tmp_path / name, None)
    assert first.work == second.work != third.work
    with pytest.raises(coverdex.InputError, match="--audio"):
        with_audio(listed, tmp_path)
    for path in (paths := [tmp_path / f"{file}.mp3" for file in files]):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(b"audio")
    found = with_audio(listed, tmp_path)
    assert [(item.path, item.work) for item in found] == [(str(paths[0]), first.work), (str(paths[1]), third.work)]


def test_a_matrix_of_distances_is_scored_without_audio(cli, tmp_path):
    (tmp_path / "tracks.csv").write_text("path,work\na.wav,x\nb.wav,x\nc.wav,y\nd.wav,y\n")
    matrix = np.array([[0, 1, 2, 3], [2, 0, 1, 3], [1, 2, 0, 3], [5, 5, 5, 0]]) / 2  # covers rank 1, 2, 3 and, tied, 3
    np.save(tmp_path / "plain.npy", matrix)
    np.savetxt(tmp_path / "plain.txt", matrix)
    rows = (f"{'abcd'[at]}.wav;" + ";".join(map(str, matrix[at, ::-1])).replace(".", ",") for at in (2, 0, 3, 1))
    (tmp_path / "labelled.csv").write_text("\n".join([";d;c;b;a", *rows]))
    for name in ("plain.npy", "plain.txt", "labelled.csv"):
        (scores,) = cli("evaluate", "covers", tmp_path, "--distances", tmp_path / name, "--json").rows
        assert (scores["map"], scores["mean_first_rank"], scores["top_1"]) == (0.5417, 2.25, 0.25)
    for wrong, message in ((matrix[:3], "expected 4 x 4"), (matrix * np.nan, "NaN")):
        with pytest.raises(coverdex.InputError, match=message):
            coverdex.evaluate_covers(tmp_path, distances=wrong)


def test_estimates_are_scored_without_audio(cli, tmp_path):
    (references := tmp_path / "references").mkdir()
    (estimates := tmp_path / "estimates").mkdir()
    for name in "ab":
        (references / f"{name}.lab").write_text("0 10 verse\n10 20 chorus\n20 30 verse\n")
    (estimates / "a.txt").write_text("0\tX\n10.2\tY\n22\tX\n31\tEnd\n")
    done = cli("evaluate", "structure", references, "--estimates", estimates, "--json")
    (scores,) = done.rows
    assert (scores["tracks"], scores["boundary_f_0.5s"], scores["boundary_f_3s"]) == (1, 0.5, 1)
    assert "function_accuracy" not in scores
    assert done.status == 1
    assert "has no estimates with its name" in scores["failures"][0]["message"]
