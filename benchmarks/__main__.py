"""List the benchmarks, or run one with its arguments, or `all`."""

import ast
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).with_name("measurements")


def main(arguments):
    found = {path.stem: path for path in sorted(FOLDER.glob("[!_]*.py"))}
    if not arguments or arguments[0] not in (*found, "all"):
        print("python -m benchmarks NAME [ARGUMENTS], or all")
        for name, path in found.items():
            print(f"  {name:25}{ast.get_docstring(ast.parse(path.read_text(encoding='utf-8'))).splitlines()[0]}")
        return 2 if arguments else 0
    statuses = []
    for name in found if arguments[0] == "all" else arguments[:1]:
        print(f"== {name}", flush=True)
        statuses.append(subprocess.call([sys.executable, "-m", f"benchmarks.measurements.{name}", *arguments[1:]]))
    return int(any(statuses))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
