"""Seeded corruptions of a sound sample."""

TOKENS = [
    *(bytes([byte]) for byte in b"\0\r\n\t ,;|\"'#\\.-:{}[]<>&/\x1a\x1c\x85\xff"),
    *(b"\xff\xfe", b"\xef\xbb\xbf", "\u2028".encode(), "\u00b2\u0663".encode(), b"PK\x03\x04"),
    *(b"NaN", b"null", b"1e999", b"-1", b"9" * 400, b"9" * 5000),
]


def mutations(sample, rng, count):
    """Mostly a few edits away from the sample, so that they get past a reader's first check; some are noise."""
    for _ in range(count):
        data = bytearray(sample if rng.random() < 0.95 else rng.randbytes(rng.randrange(200)))
        for _ in range(rng.randint(1, 3)):
            start, other = rng.randint(0, len(data)), rng.randint(0, len(data))
            piece = rng.choice(
                [b"", rng.randbytes(1), rng.choice(TOKENS), rng.choice(TOKENS), data[other : other + 20]]
            )
            data[start : start + rng.choice([0, 1, 1, 4, 20])] = piece
        yield bytes(data)
