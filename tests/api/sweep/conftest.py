import os
import signal
import time
from types import SimpleNamespace

import pytest

from trafficengine.plugin import Objective, Term, hookimpl


@pytest.fixture
def probe(tmp_path):
    """A plugin as a script would define it. Its objective `probe` logs each case, known by its number of steps.

    While the file `crash-STEPS` exists that case kills its process, and while `hold-STEPS` does it waits.
    """
    folder = tmp_path / "probe"
    folder.mkdir()
    tester = os.getpid()

    def terms(network):
        if os.getpid() != tester:
            print("chatter from a plugin")
            with (folder / "log").open("a") as log:
                log.write(f"{network.steps} {os.getpid()} {os.getppid()}\n")
            if (folder / f"crash-{network.steps}").exists():
                os.kill(os.getpid(), signal.SIGKILL)
            while (folder / f"hold-{network.steps}").exists():
                time.sleep(0.02)
        return [Term(arriving=1.0)]

    class Plugin:
        @hookimpl
        def trafficengine_objectives(self):
            return [Objective("probe", terms)]

    def log():
        lines = (folder / "log").read_text().splitlines() if (folder / "log").exists() else []
        return [SimpleNamespace(steps=int(a), process=int(b), parent=int(c)) for a, b, c in map(str.split, lines)]

    yield SimpleNamespace(folder=folder, log=log, options={"plugins": [Plugin()], "objective": "probe"})
    for hold in folder.glob("hold-*"):
        hold.unlink()
