"""Schedulers that are not ours: one that scales itself, and one of another version. All are in this process."""

import socket

import dask
import psutil
import pytest
from distributed import Client, LocalCluster, versions
from distributed.comm import inproc

from coverdex import CoverdexError
from indexer.jobs import cluster, isolation
from indexer.jobs.pool import Pool, Workers, connect
from indexer.jobs.task import code_signature
from tests.chores import BARE_CHILD, Chore
from tests.harness import until


@pytest.fixture
def local(monkeypatch):
    monkeypatch.setattr(isolation, "COMMAND", BARE_CHILD)
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, scheduler_kwargs={"dashboard": False}, **loopback
    ) as one:
        yield one


def connected(local):
    return connect(tasks=1, workers=Workers(scheduler=local.scheduler_address, timeout_s=60))


def test_adaptive_cluster_scales_up(local):
    local.adapt(minimum=0, maximum=3, interval="100ms")
    children = set()
    with connected(local) as pool:

        def three_at_work():
            while pool.has_room:
                pool.submit(Chore("naps", 0.2))
            if finished := pool.next_outcome(wait_s=1):
                children.add(finished[1])
            return len(children) == 3

        until(three_at_work)
        assert len(local.scheduler.workers) == 3


def test_backlog_of_large_tasks_is_bounded_in_bytes(local, monkeypatch):
    monkeypatch.setattr(cluster, "_BACKLOG_BYTES", 1_000_000)
    with connected(local) as pool:
        while pool.has_room:
            pool.submit(Chore("x" * 100_000))
        assert len(pool) == 10


def test_children_of_a_client_that_vanished_are_stopped(local, monkeypatch):
    monkeypatch.setattr(isolation, "IDLE_S", 0.5)
    local.scale(1)
    with Client(local, set_as_default=False) as client:  # which, like a killed one, dismisses nobody
        pid = client.submit(isolation.run, Chore("naps", 0.7), "killed", code_signature(), 60).result()
        assert psutil.pid_exists(pid)
    until(lambda: not psutil.pid_exists(pid), 20)
    assert isinstance(isolation.run(Chore("naps"), "killed", code_signature(), 60), int)  # a slow client goes on


def test_local_job_where_dask_requires_encryption(monkeypatch):
    monkeypatch.setattr(isolation, "COMMAND", BARE_CHILD)
    with dask.config.set({"distributed.comm.require-encryption": True}), Pool(Workers(1), tasks=30) as pool:
        assert [psutil.pid_exists(pid) for _, pid in pool.in_order(Chore(str(at)) for at in range(30))] == [True] * 30


def test_local_cluster_keeps_to_loopback(monkeypatch):
    aimed_at, really_connect = [], socket.socket.connect

    def only_on_loopback(one, address):
        return really_connect(one, address) if address[0] == "127.0.0.1" else aimed_at.append(address)

    monkeypatch.setattr(isolation, "COMMAND", BARE_CHILD)
    monkeypatch.setattr(inproc.global_manager, "_ip", None)
    monkeypatch.setattr(socket.socket, "connect", only_on_loopback)
    with Pool(Workers(2), tasks=12) as pool:
        assert [psutil.pid_exists(pid) for _, pid in pool.in_order(Chore(str(at)) for at in range(12))] == [True] * 12
        hosts = {one.laddr.ip for one in psutil.Process().net_connections() if one.status == "LISTEN"}
    assert (aimed_at, hosts) == ([], {"127.0.0.1"})


def posing(local, **packages):
    found = versions.get_versions()
    local.scheduler.handlers["versions"] = lambda **_: found | {"packages": found["packages"] | packages}


def test_other_version_of_dask_is_refused_and_of_a_library_remarked(local, caplog):
    posing(local, tornado="5.0")
    with connected(local):
        assert "the scheduler has version 5.0 of tornado" in caplog.text
    posing(local, distributed="2021.1.0")
    with pytest.raises(CoverdexError, match=r"the scheduler has version 2021\.1\.0 of distributed, and this client"):
        connected(local).__enter__()


def test_scheduler_that_fails_the_handshake(local, monkeypatch):
    def refuse(**_):
        raise TypeError("identity() got an unexpected keyword argument")

    monkeypatch.setitem(local.scheduler.handlers, "identity", refuse)
    with pytest.raises(CoverdexError, match="install the same version of Dask") as raised:
        connected(local).__enter__()
    assert isinstance(raised.value.__cause__, TypeError)
    assert {client.status for client in Client._instances} <= {"closed"}
