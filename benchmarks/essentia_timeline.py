"""Essentia's beats, key and chords of one file, as JSON, for ``benchmarks/timeline.py``. It has no downbeats."""

import json
import sys

import essentia.standard as es

audio = es.MonoLoader(filename=sys.argv[1], resampleQuality=4)()
tonic, mode, _ = es.KeyExtractor()(audio)
window, spectrum, profile = es.Windowing(type="blackmanharris62"), es.Spectrum(), es.HPCP(harmonics=4)
peaks = es.SpectralPeaks(orderBy="magnitude", magnitudeThreshold=1e-5, minFrequency=40, maxFrequency=5000, maxPeaks=60)
frames = [profile(*peaks(spectrum(window(frame)))) for frame in es.FrameGenerator(audio, frameSize=8192, hopSize=4096)]
names, _ = es.ChordsDetection(hopSize=4096)(frames)
found = {
    "beats_s": es.RhythmExtractor2013(method="multifeature")(audio)[1].tolist(),
    "key": f"{tonic} {mode}",
    "chords": [f"{name[:-1]}:min" if name.endswith("m") else f"{name}:maj" for name in names],
    "hop_s": 4096 / 44100,
}
print(json.dumps(found))
