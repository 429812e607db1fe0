"""Fit ``descriptors/weights/key.npy``: a logistic model of the key, on the chords that Billboard's annotators wrote."""

import re
from collections.abc import Iterator

import numpy as np
from mir_eval.chord import pitch_class_to_semitone
from scipy.optimize import minimize
from scipy.special import log_softmax

from descriptors.chords import KEY_MODEL, key_inputs
from descriptors.frames import Array
from training.corpora import corpus, is_held_out, tracks

_PENALTY = 2.0  # chosen on three albums of the Beatles set


def _songs(*, held_out: bool) -> Iterator[tuple[Array, int]]:
    """Of songs with one tonic. The annotators give no mode, so it is that of the commoner triad on the tonic."""
    for row in (row for row in tracks("billboard") if is_held_out(row["title"]) == held_out):
        text = (corpus("billboard") / "phrases" / f"{row['id']}.txt").read_text("utf-8")
        tonics, triads, lengths = set(re.findall(r"# tonic: (\S+)", text)), [], []
        for bar in re.findall(r"\|([^|\n]+)(?=\|)", text):
            written = re.findall(r"([A-G][b#]?):(min|dim|hdim)?", bar)
            triads += [pitch_class_to_semitone(root) + 12 * bool(minor) for root, minor in written]
            lengths += [1 / len(written) for _ in written]
        if len(tonics) == 1 and "?" not in tonics and len(triads) > 8:
            tonic = pitch_class_to_semitone(tonics.pop())
            yield (
                key_inputs(np.array(triads), np.array(lengths)),
                tonic + 12 * (triads.count(tonic + 12) > triads.count(tonic)),
            )


def _odds(weights: Array, inputs: Array) -> Array:
    return (inputs @ weights.reshape(2, -1).T).swapaxes(1, 2).reshape(-1, 24)


def main() -> None:
    inputs, keys = map(np.array, zip(*_songs(held_out=False), strict=True))

    def loss(weights: Array) -> tuple[float, Array]:
        chances, wanted = log_softmax(_odds(weights, inputs), axis=1), np.eye(24)[keys]
        slope = np.einsum("smt,sti->mi", (np.exp(chances) - wanted).reshape(-1, 2, 12), inputs).ravel()
        return _PENALTY * weights @ weights / 2 - np.vdot(chances, wanted), slope + _PENALTY * weights

    weights = minimize(loss, np.zeros(2 * inputs.shape[2]), jac=True, method="L-BFGS-B").x
    np.save(KEY_MODEL, weights.reshape(2, -1).astype(np.float32))
    unseen, wanted = map(np.array, zip(*_songs(held_out=True), strict=True))
    right = np.mean(_odds(weights, unseen).argmax(axis=1) == wanted)
    print(f"fitted on {len(keys)} songs; right in {right:.3f} of {len(wanted)} held out")


if __name__ == "__main__":
    main()
