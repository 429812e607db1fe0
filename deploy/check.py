"""Check the examples with their real tools: ``python deploy/check.py [compose] [slurm]``.

``compose`` needs ``docker-compose`` but no Docker engine. ``slurm`` needs Debian's slurmctld, slurmd, slurm-client,
munge and iproute2, the extra ``slurm``, and root. It starts a one-node Slurm of its own in namespaces that have only
a loopback interface, so that it neither meets an installed Slurm nor leaves a process behind.
"""

import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

HERE = Path(__file__).resolve().parent
SONGS, PATIENCE_S = 4, 180
SLURM_CONF = """\
ClusterName=check
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket={work}/munge.socket
StateSaveLocation={work}
SlurmdSpoolDir={work}
SlurmctldPidFile={work}/slurmctld.pid
SlurmdPidFile={work}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={work}/jobs.txt
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
NodeName=localhost CPUs=2 RealMemory=4096
PartitionName=check Nodes=localhost Default=YES
"""


def require(is_true: object, problem: str) -> None:
    if not is_true:
        sys.exit(f"check failed: {problem}")


def output(*command: object) -> str:
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True).stdout


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        require(time.monotonic() < deadline_s, f"no {what} after {PATIENCE_S} s")
        time.sleep(0.3)


def compose() -> None:
    require(shutil.which("docker-compose"), "docker-compose is not installed")
    command = "docker-compose", "--file", HERE / "compose.yaml", "--profile", "*", "config", "--format", "json"
    services = json.loads(output("env", f"MUSIC={HERE}", *command))["services"]
    published = {
        name: [port["host_ip"] for port in service["ports"]] for name, service in services.items() if "ports" in service
    }
    require(published == {"web": ["127.0.0.1"]}, f"published ports: {published}")
    print(f"compose.yaml: valid, with the services {', '.join(services)}")


def slurm() -> None:
    missing = [name for name in ("slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare") if not shutil.which(name)]
    require(not missing, f"not installed: {', '.join(missing)}")
    require(os.geteuid() == 0, "Slurm's daemons need root")
    with tempfile.TemporaryDirectory() as work:
        namespaces = "unshare", "--net", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child"
        status = subprocess.call([*namespaces, sys.executable, __file__, "--inside", work], cwd=work)
        if status:
            for log in sorted(Path(work).glob("*.out")):
                print(f"--- {log.name}", *log.read_text().splitlines()[-20:], sep="\n", file=sys.stderr)
        require(status == 0, "slurm.py did not finish as expected")


def start_slurm(work: Path) -> None:
    output("hostname", "localhost")
    output("ip", "link", "set", "lo", "up")
    output("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # with only 127.0.0.1, Slurm's name lookups fail
    (work / "munge.key").write_bytes(secrets.token_bytes(128))
    (work / "munge.key").chmod(0o600)
    (work / "slurm.conf").write_text(SLURM_CONF.format(work=work))
    os.environ["SLURM_CONF"] = str(work / "slurm.conf")

    def start(*command: str) -> None:
        with (work / f"{command[0]}.out").open("w") as log:
            subprocess.Popen(command, stdout=log, stderr=log)

    files = (f"--{name}-file={work}/munge.{name}" for name in ("key", "pid", "seed"))
    start("munged", "--foreground", "--force", f"--socket={work}/munge.socket", *files)
    wait_for((work / "munge.socket").exists, "munge socket")
    start("slurmctld", "-D")
    start("slurmd", "-D")
    wait_for(lambda: output("sinfo", "--noheader", "--format=%t").strip() == "idle", "idle node")


def ingest_on_slurm(work: Path) -> None:
    """The first job is cancelled as soon as it runs, so the ingest finishes only if another replaces it."""
    from coverdex import Catalog
    from descriptors.frames import RATE_HZ
    from indexer.inputs.samples import wav_bytes
    from tests import music

    start_slurm(work)
    (work / "music").mkdir()
    for seed in range(SONGS):
        (work / f"music/{seed}.wav").write_bytes(wav_bytes(music.song(seed)))
    options = "--jobs", "1", "--cores", "2", "--memory", "3GiB", "--interface", "lo", "--minutes", "10"
    script = subprocess.Popen([sys.executable, HERE / "slurm.py", "catalog", "music", *options])
    running = "squeue", "--noheader", "--states=running", "--format=%i %C %m"
    wait_for(lambda: script.poll() is not None or output(*running), "running job")
    require(script.poll() is None, "slurm.py ended before a job ran")
    job, *asked = output(*running).split()
    require(asked == ["2", "3G"], f"the job has the cores and memory {asked}")
    output("scancel", job)
    require(script.wait(PATIENCE_S) == 0, "slurm.py failed")
    wait_for(lambda: not output("squeue", "--noheader"), "empty queue")
    catalog, jobs = Catalog("catalog"), len((work / "jobs.txt").read_text().splitlines())
    require(len(catalog) == SONGS and catalog.verify().ok, "the catalogue is incomplete")
    require(catalog.query(music.song(1), RATE_HZ).matches[0].path.endswith("1.wav"), "a song is not found")
    print(f"slurm.py: {SONGS} songs ingested in {jobs} jobs of {output('sinfo', '--version').strip()}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--inside"]:
        sys.path.insert(0, str(HERE.parent))
        ingest_on_slurm(Path(sys.argv[2]))
    else:
        checks = {"compose": compose, "slurm": slurm}
        require(set(sys.argv[1:]) <= set(checks), f"the checks are {' and '.join(checks)}")
        for name in sys.argv[1:] or checks:
            checks[name]()
