"""What the service asks of a child process about a file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any

from descriptors.errors import CoverdexError, InputError
from indexer.inputs.decoding import Recording, decode, excerpt
from indexer.inputs.media import identify
from indexer.inputs.samples import wav_bytes
from indexer.inputs.sources import content_id, open_audio
from indexer.scan.long_audio import LongRecording, analyse_file
from indexer.store.records import song_id
from segmenters.structure import Span


@dataclass(frozen=True)
class Reading:
    """Its outcome is the action's result, or an error to raise."""

    action: Callable[..., Any]
    path: str
    name: str
    arguments: tuple[Any, ...]

    def perform(self) -> Any:
        try:
            with open_audio(self.path) as file:
                return self.action(file, self.name, *self.arguments)
        except CoverdexError:
            raise
        except Exception as error:  # its text is for no client of the service to see
            raise InputError(f"{self.name}: decoding failed ({type(error).__name__})") from None


def recording(file: IO[bytes], name: str, longest_s: float) -> Recording:
    return decode(file, name, longest_s=longest_s)


def hearing(file: IO[bytes], name: str, longest_s: float) -> LongRecording:
    return analyse_file(file, name, 1, longest_s)


def wav(file: IO[bytes], name: str, stream: int | None, span_s: Span | None, longest_s: float) -> bytes:
    if span_s:
        return wav_bytes(excerpt(file, name, span_s, stream=stream, longest_s=longest_s))
    return wav_bytes(decode(file, name, stream=stream, longest_s=longest_s).samples)


def ids(file: IO[bytes], name: str, stream: int | None, span_s: Span | None) -> set[str]:
    """The track ids and audio ids that a track at this place in the file could have."""
    whole = {content_id(file), identify(file, name, stream=stream).audio_id}
    return {song_id(one, span_s[0], end_s) for one in whole for end_s in (span_s[1], None)} if span_s else whole
