"""Set up a virtual environment from the lock file, then run the demo or the tests in it.

python bootstrap.py demo [ARGUMENTS]
python bootstrap.py test [ARGUMENTS]
python bootstrap.py install
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
ACTIONS = {"demo": ["-m", "pipelines", "demo"], "test": ["-m", "pytest"], "install": ["-m", "pipelines", "--version"]}


def install() -> None:
    inputs = b"".join((ROOT / name).read_bytes() for name in ("requirements.lock", "pyproject.toml"))
    stamp, wanted = ENVIRONMENT / "installed.sha256", hashlib.sha256(inputs).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}. This takes a few minutes, once.", flush=True)
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-deps"]
    subprocess.run([*pip, "--no-compile", "--requirement", str(ROOT / "requirements.lock")], check=True)
    # pip would compile on one core. Like pip, pass over files that do not compile, such as packages' templates.
    subprocess.run([str(PYTHON), "-W", "ignore", "-m", "compileall", "-qq", "-j0", str(ENVIRONMENT)], check=False)
    subprocess.run([*pip, "--editable", str(ROOT)], check=True)
    stamp.write_text(wanted)


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("plantwatch needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in ACTIONS:
        sys.exit(__doc__)
    try:
        install()
    except subprocess.CalledProcessError:
        sys.exit("The installation failed; pip's message above says why.")
    folder = ROOT if sys.argv[1] == "test" else None
    return subprocess.run([str(PYTHON), *ACTIONS[sys.argv[1]], *sys.argv[2:]], cwd=folder).returncode


if __name__ == "__main__":
    sys.exit(main())
