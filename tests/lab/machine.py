"""A stand-in for the user's machine, with processes, a network, /run and /tmp of its own.

Whatever a lab leaves in it can be seen, and `mn`'s machine-wide clean-up cannot get out of it.
"""

import json
import os
import shlex
import subprocess
import sys
import time
import urllib.request
from contextlib import closing, suppress
from pathlib import Path

from overlayd.lab.namespace import Namespace
from tests.command import OVERLAYD

CHECKOUT = Path(__file__).parents[2]
TOOLS = ("unshare", "nsenter", "ip", "tc", "ps", "pgrep")
LIFETIME_S = 600


def _child_of(process):
    return int(subprocess.check_output(["pgrep", "-P", str(process.pid)]))


class Machine:
    def __init__(self, directory):
        self.directory = directory
        self._started = []
        steps = ["mount -t tmpfs none /run", "mkdir /run/tmp"]
        for path in (directory, CHECKOUT, Path(sys.prefix), Path(sys.base_prefix)):
            if path.resolve().is_relative_to("/tmp"):
                kept = shlex.quote(str(path.resolve()))
                steps += [f"mkdir -p /run{kept}", f"mount --bind {kept} /run{kept}"]
        steps += ["mount --rbind /run/tmp /tmp", "ip link set lo up", "echo ready"]
        self._holder = subprocess.Popen(
            [
                *("unshare", "--pid", "--kill-child", "--mount-proc", "--net", "sh", "-ec"),
                "; ".join([*steps, f"exec sleep {LIFETIME_S}"]),
            ],
            stdout=subprocess.PIPE,
        )
        assert self._holder.stdout.readline() == b"ready\n"
        self._init = _child_of(self._holder)

    def close(self):
        for process in (self._holder, *self._started):
            process.kill()
            process.communicate()

    def start(self, *command, **options):
        enter = ("nsenter", f"--target={self._init}", "--pid", "--mount", "--net")
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        process = subprocess.Popen(
            [*enter, "env", f"--chdir={self.directory}", *map(str, command)],
            **(pipes | {"text": True} | options),
        )
        self._started.append(process)
        return process

    def run(self, *command, status=0, input=None, **options):
        process = self.start(*command, **options)
        stdout, stderr = self.finish(process, status, input)
        return subprocess.CompletedProcess(command, status, stdout, stderr)

    def finish(self, process, status=0, input=None):
        stdout, stderr = process.communicate(input, timeout=180)
        self._started.remove(process)
        assert "Traceback" not in str(stderr)
        assert process.returncode == status, f"{stdout}\n{stderr}"
        return stdout, stderr

    def lab(self, *arguments, **options):
        return self.run(*OVERLAYD, "lab", *arguments, **options)

    def runs(self, *arguments):
        done = self.lab("run", *arguments, "--json")
        print(done.stderr)
        return json.loads(done.stdout)["runs"]

    def send(self, process, number, times=1):
        """Signal the command itself, not the `nsenter` that waits for it."""
        pid = _child_of(process)
        for _ in range(times):
            with suppress(ProcessLookupError):
                os.kill(pid, number)
            time.sleep(0.01)

    def get(self, url):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with closing(Namespace(f"/proc/{self._init}/ns/net")) as network, network.entered():
            return opener.open(url, timeout=30).read().decode()

    def processes(self):
        """The process id and the command of everything that runs, but for the machine itself."""
        lines = self.run("ps", "-wweo", "pid=,state=,args=").stdout.splitlines()
        rows = [line.split(None, 2) for line in lines]
        return {
            int(pid): command
            for pid, state, command in rows
            if state != "Z" and pid != "1" and not command.startswith("ps ")
        }

    def files(self):
        found = self.run("find", "/run", "-path", "/run/tmp", "-prune", "-o", "-print")
        return sorted(set(found.stdout.split()) - {"/run", "/run/netns", "/run/mount"})

    def network(self):
        script = (
            "ip address; ip rule; ip route show table all; tc qdisc; "
            "cd /proc/sys/net; grep -r . ipv4/conf ipv4/ip_forward"
        )
        return self.run("sh", "-ec", script).stdout
