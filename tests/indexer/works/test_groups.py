from indexer import Catalog
from indexer.works.groups import cluster
from tests import music


def test_groups_tell_copies_from_covers(own, tmp_path):
    music.save(tmp_path / "more" / "cover.wav", music.cover(1))
    music.encode(tmp_path / "more" / "copy.mp3", music.song(1), "libmp3lame", 16000, (1,))
    catalog = Catalog(own)
    catalog.ingest(tmp_path / "more", workers=1)
    (group,) = catalog.groups()
    names = [sorted(track.path.rsplit("/")[-1] for track in copies) for copies in group.recordings]
    assert names == [["copy.mp3", "song-1.wav"], ["cover.wav"]]


def test_one_wrong_link_does_not_chain_two_works():
    links = [(0, 1), (2, 3), (1, 2), (4, 5), (5, 6)]
    works = cluster(links, lambda *pair: pair in links)
    assert sorted(works) == [[0, 1], [2, 3], [4, 5], [6]]
