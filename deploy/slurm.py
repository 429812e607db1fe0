"""Ingest on Slurm: ``python slurm.py CATALOG MUSIC --jobs 20``. Needs ``dask-jobqueue`` and ``cryptography``.

Other users share a cluster's network and a scheduler runs any code sent to it, so every connection
needs a TLS certificate that is made for this run. Catalogue and music must be on a shared file system.
"""

import argparse
import sys

import dask
from dask_jobqueue import SLURMCluster

from indexer import Catalog


def make_cluster(queue: str | None, secrets: str, minutes: int) -> SLURMCluster:
    # Each worker hands back its files and leaves before Slurm would kill it, and not all at the same moment.
    lifetime = ["--lifetime", f"{54 * minutes}s", "--lifetime-stagger", f"{3 * minutes}s"]
    return SLURMCluster(
        queue=queue,
        cores=8,
        processes=1,  # each of the eight threads runs an analysis process of its own
        memory="16GB",
        walltime=f"{minutes // 60:02}:{minutes % 60:02}:00",
        security=True,
        shared_temp_directory=secrets,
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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("catalog")
    parser.add_argument("music", nargs="+")
    parser.add_argument("--jobs", type=int, default=10)
    parser.add_argument("--queue")
    parser.add_argument("--minutes", type=int, default=240, help="each job's wall time; the ingest may take longer")
    parser.add_argument("--secrets", default=".", help="a shared folder that only you can read, for the certificates")
    options = parser.parse_args()
    cluster = make_cluster(options.queue, options.secrets, options.minutes)
    with cluster, dask.config.set(client_settings(cluster)):
        cluster.adapt(minimum_jobs=options.jobs, maximum_jobs=options.jobs)  # unlike scale, replaces jobs that end
        report = Catalog(options.catalog).ingest(options.music, scheduler=cluster.scheduler_address)
    print(f"{report.added} added, {len(report.failures)} failed")
    return 1 if report.failures else 0


if __name__ == "__main__":
    sys.exit(main())
