"""A one-node SLURM on the loopback address, for as long as some tests need it."""

import contextlib
import os
import socket
import subprocess
import time

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=16000
PartitionName=all Nodes=node Default=YES
"""


def output_of(*words):
    return subprocess.run(words, capture_output=True, text=True).stdout.strip()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "SLURM did not get there in time"
        time.sleep(0.1)


def queue_is_empty():
    return not output_of("squeue", "--noheader")


def _free_ports():
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        return one.getsockname()[1], two.getsockname()[1]


@contextlib.contextmanager
def running_slurm(folder, monkeypatch):
    host = socket.gethostname().partition(".")[0]
    path = folder / "slurm.conf"
    path.write_text(CONFIGURATION.format(host=host, ports=_free_ports(), folder=folder))
    monkeypatch.setenv("SLURM_CONF", str(path))
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin")
    with open(folder / "log", "w") as log:
        commands = ["slurmctld", "-D"], ["slurmd", "-D", "-N", "node"]
        daemons = [
            subprocess.Popen(words, stdout=log, stderr=log, cwd=folder) for words in commands
        ]
    try:
        wait_until(lambda: output_of("sinfo", "--noheader", "--format=%T") == "idle")
        yield
        output_of("scancel", "--partition=all")
        wait_until(queue_is_empty)
    finally:
        for daemon in daemons:
            daemon.kill()
            daemon.wait()
