"""What the routes have in common."""

import json
import threading
from dataclasses import dataclass
from typing import Any

from fastapi.responses import Response

from coverdex.web.guard import Policy
from coverdex.web.playback.decoder import Decoder
from indexer.catalog import Catalog
from indexer.errors import UnknownTrackError
from indexer.results import Track


@dataclass(frozen=True)
class Service:
    catalog: Catalog
    policy: Policy
    decoder: Decoder
    working: threading.Semaphore  # held during anything costly

    def track(self, track_id: str) -> Track:
        found = self.catalog.track(track_id)
        if found.track_id != track_id:  # over HTTP neither a path nor part of an id names a track
            raise UnknownTrackError(track_id)
        return found


def as_json(content: Any, status: int = 200) -> Response:
    """ASCII only, so that a file name that is not UTF-8 survives."""
    return Response(json.dumps(content, default=vars), status, media_type="application/json")
