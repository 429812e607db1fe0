"""The commands that measure and train."""

from typing import Annotated, Any

import typer
from typer import Argument, Option

import coverdex
from coverdex import cli
from coverdex.cli import terminal
from coverdex.cli.options import (
    Detail,
    Encoding,
    Force,
    Json,
    Segmenter,
    Shortlist,
    Singing,
    Stage,
    Weights,
    group,
    show,
)

evaluate = group("Score Coverdex against annotated recordings.")
train = group("Train a model on your own annotated recordings.")

_Annotated = Annotated[
    str, Argument(metavar="DATA", help="A CSV of `path` and `sections`, or a folder of audio and annotations.")
]


def _finish(scores: dict[str, Any], as_json: bool) -> None:
    show(scores, cli.views.scores, as_json)
    raise typer.Exit(1 if scores["failures"] else 0)


@evaluate.command()
def covers(
    data: Annotated[
        str,
        Argument(metavar="DATA", help="A CSV of `path`, `work` and perhaps `role`; its folder; or a data set's list."),
    ],
    stage: Stage = "align",
    shortlist: Shortlist = None,
    unrelated: Annotated[list[str] | None, Option(metavar="PATH", help="More tracks: a folder or such a CSV.")] = None,
    excerpt: Annotated[float | None, Option(metavar="SECONDS", help="Query with this much of the middle.")] = None,
    same: Annotated[bool, Option("--same", help="Query with the catalogue's own recordings.")] = False,
    singing: Singing = True,
    catalog: Annotated[str | None, Option(metavar="DIR", help="Keep the catalogue here, for the next run.")] = None,
    segmenter: Segmenter = None,
    audio: Annotated[str | None, Option(metavar="DIR", help="The audio for a list of Da-TACOS or SHS100K.")] = None,
    distances: Annotated[str | None, Option(metavar="FILE", help="Score this matrix instead: .npy or text.")] = None,
    encoding: Encoding = None,
    json: Json = False,
) -> None:
    """Top 1, top 5, top 10, MRR, MAP, the mean rank of the first cover, and how often the verdict is right."""
    with terminal.progress("files") as progress:
        scores = coverdex.evaluate_covers(
            data,
            stage=stage,
            shortlist=shortlist,
            unrelated=unrelated or (),
            excerpt_s=excerpt,
            same=same,
            singing=singing,
            catalog=catalog,
            segmenter=segmenter,
            audio=audio,
            distances=distances,
            encoding=encoding,
            progress=progress,
        )
    _finish(scores, json)


@evaluate.command()
def structure(
    data: _Annotated,
    segmenter: Segmenter = None,
    detail: Detail = None,
    weights: Weights = None,
    singing: Singing = True,
    estimates: Annotated[str | None, Option(metavar="DIR", help="Score these annotations instead.")] = None,
    encoding: Encoding = None,
    json: Json = False,
) -> None:
    """Trimmed boundary F at 0.5 and 3 s, pairwise F, L-measure, and how often the function is right."""
    with terminal.progress("tracks") as progress:
        scores = coverdex.evaluate_structure(
            data,
            segmenter=segmenter,
            detail=detail,
            weights=weights,
            singing=singing,
            estimates=estimates,
            encoding=encoding,
            progress=progress,
        )
    _finish(scores, json)


@evaluate.command()
def melody(
    data: Annotated[str, Argument(metavar="DATA", help="A folder of audio, each beside a CSV of seconds and Hz.")],
    encoding: Encoding = None,
    json: Json = False,
) -> None:
    """Raw chroma and pitch accuracy, and voicing."""
    with terminal.progress("tracks") as progress:
        scores = coverdex.evaluate_melody(data, encoding=encoding, progress=progress)
    _finish(scores, json)


@train.command()
def boundaries(
    data: _Annotated,
    out: Annotated[str, Option(metavar="FILE", help="Where to write the weights.")] = "boundaries.onnx",
    steps: Annotated[int, Option(metavar="N", min=1, help="Training steps for each of three networks.")] = 300,
    weights: Annotated[str | None, Option(metavar="FILE", help="Start from these, not the shipped ones.")] = None,
    from_scratch: Annotated[bool, Option("--from-scratch", help="Start from random weights.")] = False,
    seed: Annotated[int, Option(metavar="N", min=0)] = 0,
    encoding: Encoding = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Fine-tune the cnn segmenter. If interrupted, the same command resumes."""
    report = coverdex.train_boundaries(
        data,
        out=out,
        steps=steps,
        weights=weights,
        from_scratch=from_scratch,
        seed=seed,
        encoding=encoding,
        overwrite=force,
    )
    _finish(report, json)
