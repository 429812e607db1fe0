"""Learn how to compare fingerprints, and write ``descriptors/weights/fingerprint-metric.npy``.

The metric shrinks the directions in which two versions of one work tend to differ. It is learned in all twelve keys,
so it treats them alike.
"""

import numpy as np

from descriptors import fingerprints, sequences
from descriptors.frames import Array, Frames
from training.arrangements import works
from training.corpora import is_held_out
from training.performance import perform

FREEDOM = 0.8
SHRINKAGE = 0.2  # towards the plain cosine, since recordings differ in ways that performed scores do not


def _heard(score: Array, seed: int) -> Array:
    return fingerprints.of_sequence(sequences.pack(Frames(perform(score, FREEDOM, seed), sequences.RATE_HZ)))


def main() -> None:
    firsts, seconds = [], []
    for at, work in enumerate(work for work in works() if not is_held_out(work.title)):
        if work.links and work.links[0][1]:  # two arrangements, not two sections of one song
            first, second = (_heard(work.versions[work.links[0][side]], 2 * at + side) for side in (0, 1))
            keys = fingerprints.in_all_keys(second)
            firsts.append(first)
            seconds.append(keys[(keys @ first).argmax()])
    one, other = (fingerprints.in_all_keys(np.stack(side)).reshape(-1, fingerprints.SIZE) for side in (firsts, seconds))
    variances, directions = np.linalg.eigh(np.cov(one - other, rowvar=False))
    whitening = directions / np.sqrt(variances / variances.mean() + SHRINKAGE) @ directions.T
    np.save(fingerprints.METRIC, np.vstack([one.mean(axis=0), whitening]).astype(np.float16))


if __name__ == "__main__":
    main()
