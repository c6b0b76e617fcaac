"""An environment in which Python refuses, and notes, every address outside this machine."""

from contextlib import contextmanager

_WATCH_SOCKETS = """
import os, socket, sys
def watch(event, arguments):
    host = arguments[0] if event == "socket.getaddrinfo" else None
    if event == "socket.connect" and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    host = host.decode() if isinstance(host, bytes) else host
    if host and host not in ("127.0.0.1", "::1", "localhost", socket.gethostname()):
        with open(os.environ["OUTSIDE_LOG"], "a") as log:
            print(host, sys.argv, file=log)
        raise OSError("no network")
sys.addaudithook(watch)
"""


@contextmanager
def offline(folder, environment, more_code=""):
    """`folder` leads the module path of every process, and `more_code` runs as each starts."""
    (folder / "sitecustomize.py").write_text(_WATCH_SOCKETS + more_code)
    (log := folder / "outside.log").touch()
    yield environment | {"PYTHONPATH": str(folder), "OUTSIDE_LOG": str(log)}
    assert log.read_text() == ""
