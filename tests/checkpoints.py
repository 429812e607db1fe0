"""Tiny Whisper models with random weights, saved as Hugging Face saves them; their encoder in NumPy; and a mock hub."""

import json
import threading
from contextlib import contextmanager
from hashlib import sha1
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import ml_dtypes
import numpy as np
from safetensors.numpy import save_file
from scipy import special

from descriptors.transcription.whisper import _BYTES

WIDTH, HEADS, LAYERS = 16, 2, 2
SIDES = ("encoder", "decoder")


def tokens(is_multilingual):
    text = [*_BYTES, "ĠâĻª" if is_multilingual else "ĠâĻ"]
    text += [f"Ġword{number}" for number in range(50000 if is_multilingual else 50)]
    names = ("endoftext", "startoftranscript", "en", "fi", "translate", "transcribe", "notimestamps")
    return text + [f"<|{name}|>" for name in names]


def weights(seed=0, vocabulary=1):
    """Each is a number that bfloat16 holds exactly."""
    shapes = {"encoder.conv1": (WIDTH, 80, 3), "encoder.conv2": (WIDTH, WIDTH, 3)}
    for side in SIDES:
        shapes[f"{side}.layer_norm"] = (WIDTH,)
        for layer in (f"{side}.layers.{number}" for number in range(LAYERS)):
            for attention in ("self_attn", "encoder_attn")[: 1 + (side == "decoder")]:
                shapes |= {f"{layer}.{attention}.{part}_proj": (WIDTH, WIDTH) for part in ("q", "k", "v", "out")}
                shapes[f"{layer}.{attention}_layer_norm"] = (WIDTH,)
            shapes |= {f"{layer}.fc1": (32, WIDTH), f"{layer}.fc2": (WIDTH, 32), f"{layer}.final_layer_norm": (WIDTH,)}
    biases = {f"{name}.bias": shape[:1] for name, shape in shapes.items() if "k_proj" not in name}
    shapes |= {"encoder.embed_positions": (1500, WIDTH), "decoder.embed_positions": (448, WIDTH)}
    shapes["decoder.embed_tokens"] = (vocabulary, WIDTH)
    random = np.random.default_rng(seed)
    return {
        name: (random.normal(size=shape) / np.prod(shape[1:]) ** 0.5).astype(ml_dtypes.bfloat16).astype(np.float32)
        for name, shape in (biases | {f"{name}.weight": shape for name, shape in shapes.items()}).items()
    }


def save(folder, *, seed=0, is_multilingual=False, precision="float32", shards=1, generation=()):
    folder.mkdir(exist_ok=True)
    known = tokens(is_multilingual)
    size = 51865 if is_multilingual else len(known)
    arrays = {f"model.{name}": array.astype(precision) for name, array in weights(seed, size).items()}
    files = [f"model-{number}.safetensors" for number in range(shards)] if shards > 1 else ["model.safetensors"]
    places = {name: files[at % shards] for at, name in enumerate(arrays)}
    for file in files:
        save_file({name: arrays[name] for name in arrays if places[name] == file}, folder / file)
    sizes = {f"{side}_layers": LAYERS for side in SIDES} | {f"{side}_attention_heads": HEADS for side in SIDES}
    end = known.index("<|endoftext|>")
    suppressed = {"suppress_tokens": [*range(256), *range(end + 1, size)], "begin_suppress_tokens": [end]}
    documents = {
        "config": {"vocab_size": size, **sizes, **suppressed},
        "tokenizer": {"model": {"vocab": {token: at for at, token in enumerate(known)}}, "added_tokens": []},
        "generation_config": generation is not None and {"alignment_heads": [[1, 0]], **dict(generation)},
        "model.safetensors.index": shards > 1 and {"weight_map": places},
    }
    for name, document in documents.items():
        if document:
            (folder / f"{name}.json").write_text(json.dumps(document))
    return folder


def encoded(mel):
    saved = {name.removeprefix("encoder."): array for name, array in weights().items()}

    def linear(x, name):
        return x @ saved[f"{name}.weight"].reshape(-1, x.shape[1]).T + saved.get(f"{name}.bias", 0)

    def norm(x, name):
        standard = (x - x.mean(1, keepdims=True)) / np.sqrt(x.var(1, keepdims=True) + 1e-5)
        return standard * saved[f"{name}.weight"] + saved[f"{name}.bias"]

    def gelu(x):
        return x * special.ndtr(x)

    x = mel.T
    for stride in (1, 2):
        frames = np.lib.stride_tricks.sliding_window_view(np.pad(x, ((1, 1), (0, 0))), 3, axis=0)[::stride]
        x = gelu(linear(frames.reshape(len(frames), -1), f"conv{stride}"))
    x = x + saved["embed_positions.weight"][: len(x)]
    for layer in (f"layers.{number}" for number in range(LAYERS)):
        normed = norm(x, f"{layer}.self_attn_layer_norm")
        parts = (np.split(linear(normed, f"{layer}.self_attn.{part}_proj"), HEADS, axis=1) for part in "qkv")
        heads = [special.softmax(q @ k.T / (WIDTH // HEADS) ** 0.5, axis=1) @ v for q, k, v in zip(*parts, strict=True)]
        x = x + linear(np.hstack(heads), f"{layer}.self_attn.out_proj")
        x = x + linear(gelu(linear(norm(x, f"{layer}.final_layer_norm"), f"{layer}.fc1")), f"{layer}.fc2")
    return norm(x, "layer_norm")


@contextmanager
def hub(folder):
    """Serves the folder's files as those of any model. Without a folder it has no models."""
    fetched = []

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            file = folder and folder / self.path.rpartition("/")[2]
            body = file.read_bytes() if file and file.exists() else b""
            self.send_response(200 if body else 404)
            headers = {"X-Repo-Commit": "a" * 40, "ETag": sha1(body).hexdigest(), "Content-Length": len(body)}
            if not body:
                headers["X-Error-Code"] = "EntryNotFound" if folder else "RepoNotFound"
            for name, value in headers.items():
                self.send_header(name, str(value))
            self.end_headers()
            return body

        def do_GET(self):
            fetched.append(self.path)
            self.wfile.write(self.do_HEAD())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", fetched
        server.shutdown()
