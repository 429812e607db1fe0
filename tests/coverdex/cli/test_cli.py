import subprocess
import sys

import pytest
from matplotlib.image import imread

from coverdex import Catalog
from tests import music
from tests.harness import need_torch, running, until


def test_help_loads_nothing_heavy():
    code = "import sys; from coverdex.cli.main import main; main(['--help']); sys.exit('numpy' in sys.modules)"
    assert "ingest" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


def with_modules(*arguments):
    """What a command prints in a new process, and then the modules that it loaded."""
    code = "import sys; from coverdex.cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True).stdout


def test_query_loads_nothing_that_it_can_do_without(shared, library):
    Catalog(shared).query(library / "song-1.wav")  # compiles the kernel, if no test has
    printed = with_modules("query", shared, library / "song-1.wav")
    assert "1 match" in printed
    assert "indexer.ingest" not in printed.split()
    heavy = {"librosa", "scipy.signal", "sklearn", "ctranslate2", "pandas", "dask", "fsspec", "matplotlib"}
    assert not {*heavy, "scipy.linalg", "numba.np.arrayobj"} & set(printed.split())  # the last two: numba's compiler


def test_list_loads_neither_the_decoder_nor_faiss(shared):
    printed = with_modules("list", shared, "--search", "song-1")
    assert "song-1.wav" in printed
    assert {"av", "faiss", "pandas", "onnxruntime"} & set(printed.split()) == set()


def test_query_prints_verdicts_and_goes_on_past_a_bad_file(cli, shared, tmp_path):
    cover, other = (
        music.save(tmp_path / "cover.wav", music.cover(1)),
        music.save(tmp_path / "other.wav", music.song(11)),
    )
    result = cli("query", shared, cover, tmp_path / "gone.mp3", other)
    error, progress = result.err.splitlines()
    assert (result.status, error) == (1, f"error: {tmp_path}/gone.mp3: no such file or folder")
    assert progress.startswith("3/3 files")
    assert "cover.wav: 1 match" in result.out
    assert "other.wav: no match" in result.out
    (row,) = cli("query", shared, cover, "--top", 2, "--json").rows
    fields = "track_id path score is_match probability transposition_semitones tempo_ratio query_span_s track_span_s"
    assert (row["query"], len(row["matches"])) == (str(cover), 2)
    assert all(row["matches"][0][field] is not None for field in fields.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("info nowhere", "no catalogue there"),
        ("query nowhere a.wav b.wav", "no catalogue there"),
        ("query {} a.wav --stage best", "unknown stage"),
        ("query {} a.wav --top 0", "at least 1"),
        ("export {} --out x --format xml", "unknown format"),
        ("segment a.wav --segmenter magic", "choose from fused, snf"),
        ("serve {} --host 0.0.0.0", "needs a token"),
    ],
)
def test_wrong_use_gets_one_line_and_status_2(cli, shared, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COVERDEX_TOKEN", raising=False)
    result = cli(*arguments.format(shared).split())
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert not list(tmp_path.iterdir())


def test_remove_does_the_rest_when_one_track_is_unknown(cli, own, library):
    result = cli("remove", own, "unknown", library / "song-0.wav", "--json")
    assert (result.status, len(result.rows), Catalog(own).info().tracks) == (1, 1, 5)


def test_tags_cannot_command_the_terminal(cli, own, library, tmp_path):
    (tmp_path / "meta.csv").write_text("path,title\nsong-0.wav,\x1b[2J[bold]x\u202e\n", encoding="utf-8")
    cli("ingest", own, library, "--metadata", tmp_path / "meta.csv")
    assert "\\x1b[2J[bold]x\\u202e" in cli("list", own).out


def test_pictures(cli, library, tmp_path):
    cover = music.save(tmp_path / "$\\bad$ 名.wav", music.cover(0))
    assert cli("segment", cover, "--segmenter", "timespan", "--plot", tmp_path / "a.png").status == 0
    assert "version" in cli("compare", cover, library / "song-0.wav", "--plot", tmp_path / "b.png").out
    assert all(imread(tmp_path / name).std() > 0.1 for name in ("a.png", "b.png"))


def test_demo_on_the_users_own_music(cli, library, tmp_path, monkeypatch):
    monkeypatch.delenv("COVERDEX_NO_SINGING")
    monkeypatch.setattr("descriptors.transcription.models.converted", lambda *_: pytest.fail("it needs no model"))
    result = cli("demo", library, "--out", tmp_path / "demo")
    assert (result.status, result.out.count("  copy  ")) == (0, 3)
    assert cli("demo", "--out", library).status == 2


def test_training_resumes_and_its_weights_travel_with_the_catalogue(cli, tmp_path):
    need_torch()
    song, weights = music.save(tmp_path / "data/a.wav", music.song(2, "ABACB")), tmp_path / "own.onnx"
    (tmp_path / "data/a.lab").write_text(music.FORM_LAB)
    command = [sys.executable, "-m", "coverdex", "train", "boundaries", str(song.parent), "--steps", "5", "--out"]
    with running(*command, weights):
        until(lambda: list(tmp_path.glob("own.onnx.checkpoints/*/cnn-0.pt")))
    assert not weights.exists()
    assert "resuming" in subprocess.run([*command, weights], capture_output=True, text=True, check=True).stderr
    subprocess.run([*command, tmp_path / "unbroken.onnx"], capture_output=True, check=True)
    assert weights.read_bytes() == (tmp_path / "unbroken.onnx").read_bytes()
    (direct,) = cli("segment", song, "--weights", weights, "--json").rows
    assert cli("ingest", tmp_path / "cat", song, "--weights", weights).status == 0
    weights.unlink()
    catalog = Catalog(tmp_path / "cat")
    assert [one.start_s for one in catalog.structure(song).sections] == [one["start_s"] for one in direct["sections"]]
    assert catalog.query(song, stage="fingerprint").matches[0].score == pytest.approx(1, abs=1e-3)
    assert "not an ONNX model" in cli("segment", song, "--weights", song).err
