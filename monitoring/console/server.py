"""Serving the console."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn

from estimators.errors import InputError
from monitoring.console.app import build_app
from monitoring.console.settings import ConsoleSettings
from monitoring.site import Site
from monitoring.store.database import Store


@contextmanager
def running_console(
    store: Store, site: Site, settings: ConsoleSettings, channels: list[str], folder: Path
) -> Iterator[str]:
    """In a thread of its own. Gives its address. `folder` is where the certificate's path starts."""
    config = uvicorn.Config(
        build_app(store, site, settings, channels),
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=3,
        ssl_certfile=settings.certificate and folder / settings.certificate,
        ssl_keyfile=settings.private_key and folder / settings.private_key,
    )
    try:
        config.load()
    except OSError as error:
        raise InputError(
            f"[console] certificate and private_key cannot be loaded ({error.strerror}). Give two PEM files."
        ) from None
    try:
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=128)
    except OSError as error:
        raise InputError(
            f"The console cannot listen on {settings.host}, port {settings.port} ({error.strerror}). "
            "Choose another with --port."
        ) from None
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="console", daemon=True)
    with listener:
        thread.start()
        try:
            yield settings.model_copy(update={"port": listener.getsockname()[1]}).address
        finally:
            server.should_exit = True
            thread.join(10)
