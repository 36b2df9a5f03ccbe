"""The manual's dask-jobqueue recipe on a one-node SLURM of its own, on loopback.

It needs root, Debian's slurmctld, slurmd, slurm-client and munge, and dask-jobqueue. One of the three jobs
is cancelled on the way.
"""

import os
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from common import references

import otvoi

CONFIGURATION = """
ClusterName=trial
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes={host} Default=YES State=UP
"""


def main() -> None:
    from dask_jobqueue import SLURMCluster

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        host = socket.gethostname().split(".")[0]
        if not socket.gethostbyname(host).startswith("127."):
            raise SystemExit(f"{host} is not a loopback address, and SLURM's daemons would listen there")
        folder.chmod(0o755)
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
        files = {"socket": "munge.socket", "key-file": "key", "pid-file": "munge.pid", "seed-file": "seed"}
        munge = [
            "munged",
            "--foreground",
            "--force",
            *(f"--{key}={folder / name}" for key, name in files.items()),
        ]
        for command in (munge, ["slurmctld", "-D"], ["slurmd", "-D"]):
            daemon = stack.enter_context(subprocess.Popen(command))
            stack.callback(daemon.terminate)
            time.sleep(2)
            if daemon.poll() is not None:
                raise SystemExit(f"{command[0]} cannot run here")
        cluster = SLURMCluster(
            cores=1,
            memory="2GB",
            walltime="00:05:00",
            log_directory=str(folder),
            scheduler_options={"host": "127.0.0.1", "dashboard_address": None},
            worker_extra_args=["--host", "127.0.0.1", "--no-dashboard"],
        )
        stack.enter_context(cluster)
        cluster.scale(jobs=3)
        cancelled: list[str] = []

        def cancel_one(step: object) -> None:
            if not cancelled:
                cancelled.append(
                    subprocess.check_output(["squeue", "-h", "-t", "R", "-o", "%i"], text=True).split()[0]
                )
                subprocess.run(["scancel", *cancelled], check=True)

        study = otvoi.load("truss_calculix")
        options = {"batch": 3, "schedule": "continuous", "out": folder / "runs", "progress": cancel_one}
        result = otvoi.analyze(study, scheduler=cluster.scheduler_address, seed=1000, **options)
        voi, truth = result.measurements["load_test"].voi, references()["truss"]["voi"]["load_test"]["value"]
        print(f"converged {result.converged} in {result.model_calls} calls, {result.failed_calls} failed")
        print(f"VoI {voi.value:.0f} ({voi.low:.0f} to {voi.high:.0f}), against {truth:.0f}")


if __name__ == "__main__":
    main()
