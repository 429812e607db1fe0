"""The examples in ``deploy/``, as far as they can be checked without their platforms."""

import json
import os
import subprocess
import tomllib

import pytest
import yaml

from indexer.inputs.remote import classify_error
from indexer.results import Failure, IngestReport
from tests.harness import ROOT, running, until

COMPOSE = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())
KINDS = {one["kind"]: one["spec"] for one in yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text())}


def test_scheduler_stays_private():
    assert {name: one["ports"] for name, one in COMPOSE["services"].items() if "ports" in one} == {
        "web": ["127.0.0.1:8000:8000"]
    }
    assert all(COMPOSE["networks"][name]["internal"] for name in COMPOSE["services"]["scheduler"]["networks"])
    assert KINDS["DaskCluster"]["scheduler"]["service"]["type"] == "ClusterIP"
    assert all(rule["from"] for rule in KINDS["NetworkPolicy"]["ingress"])
    assert "\nUSER 10001\n" in (ROOT / "deploy/Dockerfile").read_text()


def test_search_example_serves_from_its_own_private_cluster(cli, monkeypatch):
    kinds = {one["kind"]: one for one in yaml.safe_load_all((ROOT / "deploy/search.yaml").read_text())}
    cluster, web, served = kinds["DaskCluster"], kinds["Deployment"]["spec"]["template"], []
    monkeypatch.setattr("coverdex.web.app.serve", lambda catalog, *_: served.append(catalog._searcher.cluster.address))
    cli(*web["spec"]["containers"][0]["args"][1:])
    assert served == [f"tcp://{cluster['metadata']['name']}-scheduler:8786"]
    assert cluster["spec"]["scheduler"]["service"]["type"] == "ClusterIP"
    (rule,) = kinds["NetworkPolicy"]["spec"]["ingress"]
    assert {"podSelector": {"matchLabels": web["metadata"]["labels"]}} in rule["from"]
    mounts = [pod["spec"]["containers"][0]["volumeMounts"] for pod in (cluster["spec"]["worker"], web)]
    assert mounts[0] == mounts[1]


def test_image_is_built_once_from_all_that_the_wheel_holds():
    assert [name for name, one in COMPOSE["services"].items() if "build" in one] == ["scheduler"]
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert {f"!{package}" for package in wheel["packages"]} <= set((ROOT / ".dockerignore").read_text().split())


def test_operator_finds_the_ports_that_it_looks_up():
    scheduler = KINDS["DaskCluster"]["scheduler"]
    served = {port["name"]: port["containerPort"] for port in scheduler["spec"]["containers"][0]["ports"]}
    reached = {port["name"]: served[port["targetPort"]] for port in scheduler["service"]["ports"]}
    assert reached == {"tcp-comm": 8786, "http-dashboard": 8787}


@pytest.mark.parametrize(
    ("tracks", "message", "status"),
    [(1, "not audio", 0), (0, "not audio", 1), (1, str(classify_error(ConnectionError())), 1), (None, "", 1)],
)
def test_one_bad_file_does_not_fail_the_job(tmp_path, tracks, message, status):
    (container,) = KINDS["Job"]["template"]["spec"]["containers"]
    report = IngestReport(
        added=1,
        replaced=0,
        linked=0,
        unchanged=0,
        removed=0,
        tracks=tracks,
        failures=(Failure(path="a", message=message),),
    )
    (tmp_path / "out").write_text("" if tracks is None else json.dumps(report.to_dict()))
    (tmp_path / "coverdex").write_text('#!/bin/sh\necho "$@" >asked\ncat out\nexit 1\n')
    (tmp_path / "coverdex").chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "TMPDIR": str(tmp_path)}
    assert subprocess.call(container["command"] + container["args"], cwd=tmp_path, env=environment) == status
    assert (tmp_path / "asked").read_text().split() == ["ingest", *container["args"], "--json"]


def test_job_passes_its_stop_on_and_waits(tmp_path):
    (container,) = KINDS["Job"]["template"]["spec"]["containers"]
    script = "trap 'sleep 0.2; touch committed; exit 130' TERM\ntouch started\nfor _ in $(seq 50); do sleep 0.1; done"
    (tmp_path / "coverdex").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "coverdex").chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "TMPDIR": str(tmp_path)}
    with running(*container["command"], cwd=tmp_path, env=environment) as job:
        until((tmp_path / "started").exists)
        job.terminate()
        assert (job.wait(30), (tmp_path / "committed").exists()) == (143, True)
