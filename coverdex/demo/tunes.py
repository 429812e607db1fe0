"""Public-domain tunes, written in C major or A minor.

A strain is a melody and its chords. Each is a row of ``name:beats``; one beat needs no number, and
``-`` is a rest. Lower-case chords are minor.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tune:
    title: str
    composer: str
    beats_per_bar: int
    tempo_bpm: float
    form: str  # the strains in playing order
    strains: dict[str, tuple[str, str]]


TUNES = (
    Tune(
        "Ode to Joy", "Beethoven", 4, 120, "AABAB",
        {
            "A": (
                "E4 E4 F4 G4 G4 F4 E4 D4 C4 C4 D4 E4 E4:1.5 D4:.5 D4:2 "
                "E4 E4 F4 G4 G4 F4 E4 D4 C4 C4 D4 E4 D4:1.5 C4:.5 C4:2",
                "C:4 G:4 a:4 G:4 C:4 F:2 d:2 C:4 G:2 C:2",
            ),
            "B": (
                "D4 D4 E4 C4 D4 E4:.5 F4:.5 E4 C4 D4 E4:.5 F4:.5 E4 D4 C4 D4 G3:2 "
                "E4 E4 F4 G4 G4 F4 E4 D4 C4 C4 D4 E4 D4:1.5 C4:.5 C4:2",
                "G:2 C:2 G:2 C:2 G:2 E:2 a D G:2 C:4 F:2 d:2 C:4 G:2 C:2",
            ),
        },
    ),
    Tune(
        "Greensleeves", "Traditional", 3, 150, "ABAB",
        {
            "A": (
                "C5:2 D5 E5:1.5 F5:.5 E5 D5:2 B4 G4:1.5 A4:.5 B4 C5:2 A4 A4:1.5 G#4:.5 A4 B4:2 G#4 E4:2 A4 "
                "C5:2 D5 E5:1.5 F5:.5 E5 D5:2 B4 G4:1.5 A4:.5 B4 C5:1.5 B4:.5 A4 G#4:1.5 F#4:.5 G#4 A4:5 -",
                "a:3 C:3 G:3 e:3 F:6 E:6 a:3 C:3 G:3 e:3 F:3 E:3 a:6",
            ),
            "B": (
                "G5:3 G5:1.5 F#5:.5 E5 D5:2 B4 G4:1.5 A4:.5 B4 C5:2 A4 A4:1.5 G#4:.5 A4 B4:2 G#4 E4:3 "
                "G5:3 G5:1.5 F#5:.5 E5 D5:2 B4 G4:1.5 A4:.5 B4 C5:1.5 B4:.5 A4 G#4:1.5 F#4:.5 G#4 A4:5 A4",
                "C:6 G:3 e:3 a:6 E:6 C:6 G:3 e:3 F:3 E:3 a:6",
            ),
        },
    ),
    Tune(
        "Auld Lang Syne", "Traditional", 4, 104, "ABAB",
        {
            "A": (
                "C4:1.5 C4:.5 C4 E4 D4:1.5 C4:.5 D4 E4 C4:1.5 C4:.5 E4 G4 A4:3 A4 "
                "G4:1.5 E4:.5 E4 C4 D4:1.5 C4:.5 D4 E4 C4:1.5 A3:.5 A3 G3 C4:3 A4",
                "C:4 G:4 C:4 F:4 C:4 G:4 F:2 G:2 C:4",
            ),
            "B": (
                "G4:1.5 E4:.5 E4 C4 D4:1.5 C4:.5 D4 A4 G4:1.5 E4:.5 E4 G4 A4:3 C5 "
                "G4:1.5 E4:.5 E4 C4 D4:1.5 C4:.5 D4 E4 C4:1.5 A3:.5 A3 G3 C4:3 G3",
                "C:2 a:2 d:2 G:2 C:2 e:2 F:4 C:2 a:2 d:2 E:2 F:2 G:2 C:4",
            ),
        },
    ),
    Tune(
        "Oh! Susanna", "Stephen Foster", 4, 126, "ABAB",
        {
            "A": (
                "E4 G4 G4:1.5 A4:.5 G4 E4 C4:1.5 D4:.5 E4 E4 D4 C4 D4:3 C4:.5 D4:.5 "
                "E4 G4 G4:1.5 A4:.5 G4 E4 C4:1.5 D4:.5 E4 E4 D4 D4 C4:3 -",
                "C:8 a:2 D:2 G:4 C:8 C:2 G:2 C:4",
            ),
            "B": (
                "F4:2 F4:2 A4 A4:2 A4 G4 G4 E4 C4 D4:3 C4:.5 D4:.5 "
                "E4 G4 G4:1.5 A4:.5 G4 E4 C4:1.5 D4:.5 E4 E4 D4 D4 C4:3 C4:.5 D4:.5",
                "F:8 C:4 G:4 C:8 C:2 G:2 C:4",
            ),
        },
    ),
    Tune(
        "Amazing Grace", "Traditional", 3, 96, "ABAB",
        {
            "A": ("C4:2 E4:.5 C4:.5 E4:2 D4 C4:2 A3 G3:2 G3 C4:2 E4:.5 C4:.5 E4:2 D4 G4:5 E4", "C:6 F:3 C:6 a:3 G:6"),
            "B": (
                "G4:1.5 E4:.5 G4:.5 E4:.5 C4:2 G3 A3:1.5 C4:.5 C4:.5 A3:.5 G3:2 G3 C4:2 E4:.5 C4:.5 E4:2 D4 C4:5 G3",
                "C:6 F:3 C:3 a:3 G:3 C:6",
            ),
        },
    ),
)  # fmt: skip
