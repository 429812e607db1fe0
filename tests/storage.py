"""S3 servers on loopback, and a relay in front of them that can hold back or alter a request."""

import http.client
import shutil
import subprocess
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler

import s3fs

from tests.harness import free_port, is_listening, optional, running, until


def use_s3(monkeypatch, port):
    """Point every S3 client at a loopback port, with dummy credentials, and return one."""
    settings = {
        "ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "ACCESS_KEY_ID": "test",
        "SECRET_ACCESS_KEY": "test",
        "EC2_METADATA_DISABLED": "true",
        "DEFAULT_REGION": "us-east-1",
        "MAX_ATTEMPTS": "1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    s3fs.S3FileSystem.clear_instance_cache()
    return s3fs.S3FileSystem(use_listings_cache=False)


def make_bucket(system):
    """SeaweedFS listens some seconds before it can store anything."""

    def is_ready():
        with suppress(OSError):
            return system.pipe_file("bucket/ready", bytes(4096))
        time.sleep(0.3)

    system.mkdir("bucket")
    until(is_ready)


@contextmanager
def moto(_):
    from moto.server import ThreadedMotoServer

    port = free_port()
    server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
    server.start()
    try:
        yield port
    finally:
        server.stop()


@contextmanager
def seaweedfs(folder):
    optional(shutil.which("weed"), "SeaweedFS (weed)")
    ports = {
        f"{part}.port{kind}": free_port() for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")
    }
    (folder / "s3.json").write_text(
        '{"identities": [{"name": "test", "credentials": [{"accessKey": "test", "secretKey": "test"}],'
        ' "actions": ["Admin", "Read", "Write", "List"]}]}'
    )
    options = ports | {
        "ip": "127.0.0.1",
        "ip.bind": "127.0.0.1",
        "master.telemetry": "false",
        "s3.port.iceberg": 0,
        "s3.config": "s3.json",
        "s3.localSocket": "s3.sock",
        "filer.localSocket": "filer.sock",
        "dir": folder,
        "master.peers": "none",  # so that it does not wait for an election
        "master.volumeSizeLimitMB": 64,
        "volume.max": 100,
        "volume.minFreeSpace": "64MiB",
    }
    command = ("weed", "server", "-s3", *(f"-{name}={value}" for name, value in options.items()))
    with running(*command, cwd=folder, stdin=subprocess.DEVNULL) as process:
        until(lambda: process.poll() is not None or is_listening(ports["s3.port"]))
        assert process.poll() is None
        yield ports["s3.port"]


class Relay(BaseHTTPRequestHandler):
    """Passes requests to the port ``server.upstream``, each through ``server.meddle(request, forward)``."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))

        def forward():
            upstream = http.client.HTTPConnection("127.0.0.1", self.server.upstream)
            upstream.request(self.command, self.path, body, dict(self.headers))
            answer = upstream.getresponse()
            content = answer.read()
            upstream.close()
            return answer.status, dict(answer.getheaders()), content

        if (answer := self.server.meddle(self, forward)) is None:
            self.close_connection = True
            return
        status, headers, content = answer
        headers.pop("Transfer-Encoding", None)
        with suppress(ConnectionError):
            self.send_response_only(status)
            for name, value in ({"Content-Length": len(content)} | headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay
