"""Installs plantwatch into empty environments, and runs the demo in each with no network and no checkout.

Run `python -m tests.install_trial [wheel] [git] [lowest]`. It needs a package index, and takes some minutes for each.
`wheel` follows the steps for a machine with no internet, `git` installs the last commit, and `lowest` takes the lowest
version that `pyproject.toml` allows of each dependency.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

from tests.support.offline import offline
from tests.support.public_data import ROOT


def from_wheel(pip, folder):
    pip("wheel", "--wheel-dir", folder / "wheels", ROOT)
    pip("install", "--no-index", "--find-links", folder / "wheels", "plantwatch")


def from_git(pip, folder):
    pip("install", f"git+{ROOT.as_uri()}")


def with_lowest_versions(pip, folder):
    pip("install", "uv")
    uv = [folder / "venv/bin/uv", "pip", "install", "--quiet", "--compile-bytecode", "--python", folder / "venv"]
    subprocess.run([*uv, "--resolution", "lowest-direct", "--requirement", ROOT / "pyproject.toml"], check=True)
    pip("install", "--no-deps", ROOT)


WAYS = {"wheel": from_wheel, "git": from_git, "lowest": with_lowest_versions}


def trial(way, folder):
    venv.create(folder / "venv", with_pip=True)
    own = {key: value for key, value in os.environ.items() if key != "PYTHONPATH" and not key.startswith("PREFECT_")}

    def pip(verb, *arguments):
        subprocess.run([folder / "venv/bin/pip", verb, "--quiet", *arguments], check=True, cwd=folder, env=own)

    WAYS[way](pip, folder)
    (folder / "site").mkdir()
    with offline(folder / "site", own | {"PREFECT_HOME": str(folder / "prefect")}) as environment:
        started_s = time.perf_counter()
        demo = [folder / "venv/bin/plantwatch", "demo", "--json"]
        said = json.loads(subprocess.check_output(demo, cwd=folder, env=environment))
    assert all(fault["found"] for fault in said["planted"]) and not said["other_alarms"], said
    print(f"{way}: all {len(said['planted'])} faults and nothing else, in {time.perf_counter() - started_s:.0f} s")


if __name__ == "__main__":
    for name in sys.argv[1:] or WAYS:
        with tempfile.TemporaryDirectory() as scratch:
            trial(name, Path(scratch))
