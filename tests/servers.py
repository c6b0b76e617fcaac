"""Real servers on loopback, which can be stopped and started again on the same port."""

import email
import email.policy
import os
import shutil
import socket
import subprocess
import threading
import time

import paho.mqtt.client as mqtt
import pytest
from aiosmtpd.controller import Controller


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def program(name, *folders):
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin", *map(str, folders)])
    return shutil.which(name, path=path) or pytest.skip(f"{name} is not installed")


class MailServer:
    def __init__(self):
        self.port, self.mails, self._controller = free_port(), [], None
        self.url = f"mailto://127.0.0.1:{self.port}?from=watch@example.com&to=shift@example.com&mode=insecure"

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    @property
    def texts(self):
        return [mail.get_body(("plain",)).get_content() for mail in self.mails]

    def start(self):
        self._controller = Controller(self, "127.0.0.1", self.port, server_hostname="localhost", ready_timeout=30)
        self._controller.start()

    def stop(self):
        if self._controller:
            self._controller.stop()
        self._controller = None


class Broker:
    """Mosquitto, with a subscriber to every topic."""

    def __init__(self, folder):
        self.port, self.received, self._process, self._settings = free_port(), [], None, folder / "mosquitto.conf"
        self._settings.write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")
        self.url = f"mqtt://127.0.0.1:{self.port}/works/alarms"

    @property
    def texts(self):
        """After a message of the subscriber's own has come round, so that all before it have too."""
        if self._process:
            self._heard.clear()
            self._client.publish("probe", qos=1)
            assert self._heard.wait(30)
        return [message.payload.decode() for message in self.received]

    def start(self):
        self._process = subprocess.Popen([program("mosquitto"), "-c", self._settings], stderr=subprocess.DEVNULL)
        wait_until(lambda: is_listening(self.port))
        self._client, self._heard = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), threading.Event()
        self._client.on_subscribe = lambda *_: self._heard.set()
        self._client.on_message = lambda _, __, got: (
            self._heard.set() if got.topic == "probe" else self.received.append(got)
        )
        self._client.connect("127.0.0.1", self.port)
        self._client.subscribe("#", qos=1)
        self._client.loop_start()
        assert self._heard.wait(30)

    def stop(self):
        if self._process:
            self._client.disconnect()
            self._client.loop_stop()
            self._process.terminate()
            self._process.wait()
        self._process = None
