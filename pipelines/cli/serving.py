"""The commands that keep running, and what they need set up."""

import json
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipelines.cli.output import AsJson, print_json, print_lines, working
from pipelines.cli.plants import PlantFile

if TYPE_CHECKING:
    from pipelines.plant.model import Plant

Port = Annotated[int | None, typer.Option(metavar="N", min=0, max=65_535, help="The console's port. Default: 8765.")]
Host = Annotated[
    str | None, typer.Option(help="The address to listen on. Any but loopback needs users. Default: 127.0.0.1.")
]


def _plant_at(plant_file: Path, host: str | None, port: int | None) -> "Plant":
    from dataclasses import replace

    from pipelines.plant.load import load_plant

    plant = load_plant(plant_file)
    given = {key: value for key, value in {"host": host, "port": port}.items() if value is not None}
    plant = replace(plant, console=plant.console.model_copy(update=given))
    plant.console.check_access()
    return plant


def _stop_signal() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop


def _announce(text: str, address: str, as_json: bool) -> None:
    if as_json:
        print_json({"console": address})
    else:
        print_lines([text])
    sys.stdout.flush()


def console(plant_file: PlantFile, port: Port = None, host: Host = None, as_json: AsJson = False) -> None:
    """Serve the console alone. Something else runs the job."""
    with working("", as_json=as_json):
        from monitoring.console.server import running_console
        from monitoring.store.database import open_store

        plant, stop = _plant_at(plant_file, host, port), _stop_signal()
        with (
            open_store(plant.store_path) as store,
            running_console(store, plant.site, plant.console, list(plant.channels), plant.path.parent) as address,
        ):
            _announce(f"The console is at {address}. Stop it with Ctrl+C.", address, as_json)
            # Windows does not break an endless wait for Ctrl+C.
            while not stop.wait(0.5):
                pass


def password(
    name: Annotated[str, typer.Argument(help="The user's name.")],
    viewer: Annotated[bool, typer.Option("--viewer", help="The user may look and not act.")] = False,
    as_json: AsJson = False,
) -> None:
    """Hash a password, and print the user's lines for the plant file.

    It asks for the password, or reads one line from a pipe.
    """
    asks = sys.stdin.isatty()
    secret = (
        typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True) if asks else sys.stdin.readline()
    )
    with working("", as_json=as_json):
        from monitoring.console.passwords import hash_password

        user = {"role": "viewer" if viewer else "operator", "password_hash": hash_password(secret.rstrip("\r\n"))}
    if as_json:
        print_json(user)
    else:
        print_lines(
            [
                f"[console.users.{json.dumps(name, ensure_ascii=False)}]",
                *(f'{key} = "{value}"' for key, value in user.items()),
            ]
        )
