"""Ingest on Slurm: ``python slurm.py CATALOG MUSIC --jobs 20``. Needs the extra ``slurm``.

Other users share a cluster's network and a scheduler runs any code sent to it, so every connection
needs a TLS certificate that is made for this run. Catalogue and music must be on a shared file system.
"""

import argparse
import getpass
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

import dask
from dask_jobqueue import SLURMCluster

from coverdex import Catalog, CoverdexError

log = logging.getLogger("coverdex")

POLL_S = 10
FAILED_STARTS = 3  # for each of --jobs, in a row


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Without the URL that it may quote, which can hold a password."""
        super().error(message.partition("://")[0])


def make_cluster(options: argparse.Namespace) -> SLURMCluster:
    minutes = options.minutes
    # Each worker hands back its files and leaves before Slurm would kill it, and not all at the same moment.
    lifetime = ["--lifetime", f"{54 * minutes}s", "--lifetime-stagger", f"{3 * minutes}s"]
    return SLURMCluster(
        queue=options.queue,
        cores=options.cores,
        processes=1,  # each thread runs an analysis process of its own
        memory=options.memory or f"{2 * options.cores}GiB",
        interface=options.interface,
        walltime=f"{minutes // 60:02}:{minutes % 60:02}:00",
        security=True,
        shared_temp_directory=str(Path(options.secrets).resolve()),
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", *lifetime],
    )


def client_settings(cluster: SLURMCluster) -> dict[str, object]:
    """The Dask configuration under which Coverdex's client presents this run's certificate."""
    return {
        "distributed.comm.require-encryption": True,
        "distributed.comm.tls.ca-file": cluster.security.tls_ca_file,
        "distributed.comm.tls.client.cert": cluster.security.tls_client_cert,
        "distributed.comm.tls.client.key": cluster.security.tls_client_key,
    }


@contextmanager
def replacing_failed_jobs(cluster: SLURMCluster, most_failures: int) -> Iterator[None]:
    """Forget the jobs that end before their worker has connected. Dask would wait for them for ever."""
    finished = threading.Event()

    def watch() -> None:
        failures = 0
        while not finished.wait(POLL_S):
            jobs = {name: job.job_id for name, job in list(cluster.workers.items()) if job.job_id}
            command = "squeue", "--noheader", "--format=%i", f"--user={getpass.getuser()}"
            queue = subprocess.run(command, capture_output=True, text=True, check=False)
            ended = [
                name for name, job_id in jobs.items() if not queue.returncode and job_id not in queue.stdout.split()
            ]
            failures = 0 if cluster.observed else failures + len(ended)
            if failures >= most_failures:
                log.error("error: %d jobs ended without a worker; see slurm-*.out, and try --interface", failures)
                os.kill(os.getpid(), signal.SIGTERM)
                return
            if ended:
                cluster.sync(cluster.scale_down, ended)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def main() -> int:
    parser = Parser(description=__doc__)
    parser.add_argument("catalog")
    parser.add_argument("music", nargs="+")
    parser.add_argument("--jobs", type=int, default=10, help="how many jobs to keep running")
    parser.add_argument("--cores", type=int, default=8, help="for each job; it analyses a file on each")
    parser.add_argument("--memory", help="for each job, such as 16GB; by default 2 GiB a core")
    parser.add_argument("--interface", help="the network on which this machine and the nodes meet, such as ib0")
    parser.add_argument("--queue", help="Slurm's partition")
    parser.add_argument("--minutes", type=int, default=240, help="each job's wall time; the ingest may take longer")
    parser.add_argument("--secrets", default=".", help="a shared folder that only you can read, for the certificates")
    options = parser.parse_args()
    log.addHandler(logging.StreamHandler())
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a stop cancels the jobs too
    try:
        with (
            make_cluster(options) as cluster,
            dask.config.set(client_settings(cluster)),
            replacing_failed_jobs(cluster, FAILED_STARTS * options.jobs),
        ):
            cluster.adapt(minimum_jobs=options.jobs, maximum_jobs=options.jobs)  # unlike scale, replaces jobs that end
            report = Catalog(options.catalog).ingest(options.music, scheduler=cluster.scheduler_address)
    except CoverdexError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("stopped; the same command resumes the ingest")
    print(f"{report.added} added, {len(report.failures)} failed")
    return 1 if report.failures else 0


if __name__ == "__main__":
    sys.exit(main())
