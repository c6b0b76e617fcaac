"""The console's application: its routes, what guards them, and its scripts."""

import gzip
import zlib
from collections.abc import Awaitable, Callable, Mapping
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from urllib.parse import quote

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from jinja2 import PackageLoader
from starlette.exceptions import HTTPException

from estimators.errors import InputError
from monitoring.alarms.life_cycle import NotFound
from monitoring.console import api, forms, pages, probes
from monitoring.console.access import Gate, LoginNeeded
from monitoring.console.context import Console
from monitoring.console.settings import ConsoleSettings
from monitoring.report.analyses.suggestions import title_of
from monitoring.report.rendering import plotly_script, template_environment
from monitoring.site import Site
from monitoring.store.backend import StoreFailure
from monitoring.store.database import Store
from sensors.signals.timebase import local_text

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:; "
        "connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
_ASSETS = {"report": ("report.css", "report.js", "figures.js"), "console": ("console.css", "console.js")}


@cache
def _asset(name: str) -> bytes:
    if name == "plotly.js":
        return gzip.compress(plotly_script().encode(), 3, mtime=0)
    for package, names in _ASSETS.items():
        if name in names:
            return gzip.compress((files(f"monitoring.{package}") / "assets" / name).read_bytes(), mtime=0)
    raise NotFound("There is no such file.")


def _serve_asset(request: Request, name: str) -> Response:
    packed = _asset(name)
    headers = {"Cache-Control": "no-cache", "ETag": f'"{zlib.crc32(packed):x}"', "Vary": "Accept-Encoding"}
    kind = "text/css" if name.endswith(".css") else "text/javascript"
    if request.headers.get("if-none-match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(packed, headers=headers | {"Content-Encoding": "gzip"}, media_type=kind)
    return Response(gzip.decompress(packed), headers=headers, media_type=kind)


def _is_for_programs(request: Request) -> bool:
    return request.scope["path"].startswith(("/api/", "/metrics", "/health"))


def _refusal(request: Request, status_code: int, text: str, headers: Mapping[str, str] | None = None) -> Response:
    if _is_for_programs(request):
        return JSONResponse({"error": text}, status_code, headers)
    return pages.render(request.app.state.console, request, "refusal.html", status_code, text=text)


def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, LoginNeeded):
        if _is_for_programs(request):
            return _refusal(request, 401, "Log in, with HTTP Basic.", {"WWW-Authenticate": 'Basic realm="plantwatch"'})
        back = request.scope["raw_path"].decode() if request.method == "GET" else "/"
        return RedirectResponse(f"/login?back={quote(back)}", 303)
    if isinstance(error, HTTPException):
        return _refusal(request, error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        return _refusal(request, 422, " ".join(f"{each['loc'][-1]}: {each['msg']}." for each in error.errors()[:3]))
    if isinstance(error, StoreFailure):
        return _refusal(request, 503, "The store cannot be reached, or is full. Nothing was changed.")
    return _refusal(request, 404 if isinstance(error, NotFound) else 400, str(error))


def build_app(store: Store, site: Site, settings: ConsoleSettings, channels: list[str]) -> FastAPI:
    settings.check_access()
    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(
        title="plantwatch",
        version=version("plantwatch"),
        docs_url=None,
        redoc_url=None,
        openapi_url="/api/openapi.json",
    )
    filters = {"local": lambda time_ns: local_text(time_ns, site.zone), "title_of": title_of}
    templates, gate = template_environment(filters, PackageLoader("monitoring.console")), Gate(settings)
    app.state.console = Console(store, site, channels, gate, templates)
    for module in (pages, forms, api, probes):
        app.include_router(module.router)
    app.get("/static/{name}", include_in_schema=False)(_serve_asset)
    for kind in (LoginNeeded, HTTPException, RequestValidationError, StoreFailure, InputError):
        app.add_exception_handler(kind, _explain)

    @app.middleware("http")
    async def guard(request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
        try:
            gate.check_request(request)
        except HTTPException as refusal:
            response: Response = JSONResponse({"error": refusal.detail}, refusal.status_code)
        else:
            response = await proceed(request)
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    return app
