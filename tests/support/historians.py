"""An OPC UA server and a stand-in for the PI Web API, each serving a table. Infinity in it is a bad value."""

import asyncio
import base64
import json
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole

from tests.support.servers import free_port, write_certificate

USER, PASSWORD = "watch", "hist-s3cret"


class _Users:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if (username, password) == (USER, PASSWORD) else None


@contextmanager
def opcua_server(folder, table):
    """It takes only encrypted sessions of one user, and gives at most 170 values at once."""
    url, loop = f"opc.tcp://127.0.0.1:{free_port()}", asyncio.new_event_loop()
    certificate, key = write_certificate(folder, "server", "urn:test:server")

    async def start():
        server = Server(user_manager=_Users())
        await server.init()
        await server.set_application_uri("urn:test:server")
        server.set_endpoint(url)
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        await server.load_certificate(str(certificate))
        await server.load_private_key(str(key))
        storage = server.iserver.history_manager.storage
        storage.max_history_data_response_size = 170
        for tag in table:
            node = await server.nodes.objects.add_variable(ua.NodeId(tag, 2), tag, 0.0)
            await storage.new_historized_node(node.nodeid, None)
            for row, (time, value) in enumerate(table[tag].dropna().items()):
                codes = ua.StatusCodes
                status = (
                    codes.BadSensorFailure if np.isinf(value) else codes.GoodClamped if row % 7 == 0 else codes.Good
                )
                variant = ua.Variant(None) if np.isinf(value) else ua.Variant(value)
                stamp = time.tz_localize("UTC").to_pydatetime()
                await storage.save_node_value(node.nodeid, ua.DataValue(variant, ua.StatusCode(status), stamp))
        await server.start()
        return server

    threading.Thread(target=loop.run_forever, daemon=True).start()
    server = asyncio.run_coroutine_threadsafe(start(), loop).result(120)
    try:
        yield url
    finally:
        asyncio.run_coroutine_threadsafe(server.stop(), loop).result(30)
        loop.call_soon_threadsafe(loop.stop)


class _PiHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, address = self.server, urlsplit(self.path)
        query, server.requests = dict(parse_qsl(address.query)), server.requests + 1
        if self.headers["Authorization"] != "Basic " + base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode():
            return self.answer(401, {"Message": "Authorization has been denied for this request."})
        if server.requests % 11 == 0:
            return self.answer(429, {"Errors": ["Rate limit reached."]})
        if address.path == "/piwebapi/points":
            tag = query["path"].removeprefix("\\\\ARCHIVE\\")
            return (
                self.answer(200, {"WebId": f"F1{tag}"})
                if tag in server.table
                else self.answer(404, {"Errors": ["Not found."]})
            )
        tag = address.path.split("/")[3][2:]
        start, end = (pd.Timestamp(query[key]).tz_localize(None) for key in ("startTime", "endTime"))
        values = server.table[tag].dropna()[start:end].iloc[: int(query.get("maxCount", 1000))]
        items = [
            {"Timestamp": f"{time.isoformat()}Z", "Questionable": False} | _pi_value(tag, value)
            for time, value in values.items()
        ]
        if server.requests == 14:
            items = [*items[:3], {"Errors": [{"Message": "An exception has occurred."}]}]
        return self.answer(200, {"Links": {}, "Items": items})

    def answer(self, status, content):
        self.send_response(status)
        self.send_header("Retry-After", "0")
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())

    def log_message(self, *arguments):
        pass


def _pi_value(tag, value):
    if np.isinf(value):
        return {"Good": False, "Value": {"Name": "I/O Timeout", "Value": 246, "IsSystem": True}}
    return {"Good": True, "Value": {"Name": "On", "Value": int(value), "IsSystem": False} if tag == "RUN" else value}


@contextmanager
def pi_server(folder, table):
    """Now and then it limits the rate, and once it fails in the middle of a good reply."""
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*write_certificate(folder, "pi"))
    with ThreadingHTTPServer(("127.0.0.1", 0), _PiHandler) as server:
        server.socket, server.table, server.requests = tls.wrap_socket(server.socket, server_side=True), table, 0
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.02}, daemon=True).start()
        yield f"https://127.0.0.1:{server.server_port}/piwebapi"
        server.shutdown()
