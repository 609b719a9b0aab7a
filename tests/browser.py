"""Opens a page in headless Chromium, and tells what it showed, logged and asked for."""

import json
import shutil
import subprocess
from dataclasses import dataclass

from tests.requirements import unavailable


@dataclass(frozen=True)
class Visit:
    dom: str
    console: list[str]
    requests: list[str]


def visit(page, scratch):
    browser = shutil.which("chromium")
    if browser is None or browser.startswith("/snap/"):  # A snap cannot open files under /tmp.
        unavailable("needs chromium, and not as a snap; `make test` installs Debian's")
    log = scratch / "net-log.json"
    command = [
        *(browser, "--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage"),
        *("--disable-background-networking", "--no-first-run", "--no-proxy-server"),
        "--host-resolver-rules=MAP * ~NOTFOUND",  # Requests are logged, and go nowhere.
        *(f"--user-data-dir={scratch / 'profile'}", f"--log-net-log={log}"),
        *("--enable-logging=stderr", "--dump-dom", page.as_uri()),
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    # The browser's own requests have no initiator; those of a file's page have the null origin.
    events = [
        json.loads(line.rstrip(",]"))
        for line in log.read_text().splitlines()
        if line.startswith('{"params"') and '"initiator":"null"' in line
    ]
    return Visit(
        dom=done.stdout,
        console=[line for line in done.stderr.splitlines() if ":CONSOLE" in line],
        requests=[event["params"]["url"] for event in events],
    )
