"""Catalogues as earlier releases left them."""

import hashlib
import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq

from tests.harness import ROOT

FIXTURES = ROOT / "tests/fixtures"


def released(name, folder):
    return shutil.copytree(FIXTURES / name, folder / name)


def edit_tracks(folder, edit):
    """Change the rows of a one-part catalogue's ``tracks`` file, in its own format."""
    _edit_rows(folder, lambda manifest: manifest["parts"][0]["files"]["tracks"], edit)


def edit_links(folder, edit):
    _edit_rows(folder, lambda manifest: manifest["links"][0], edit)


def _edit_rows(folder, file_of, edit):
    manifest = json.loads((folder / "manifest.json").read_bytes())
    file = file_of(manifest)
    table = pq.read_table(path := folder / file["name"])
    edit(rows := table.to_pylist())
    pq.write_table(pa.Table.from_pylist(rows, table.schema), path)
    file.update(size=path.stat().st_size, sha256=hashlib.sha256(path.read_bytes()).hexdigest())
    (folder / "manifest.json").write_text(json.dumps(manifest))
