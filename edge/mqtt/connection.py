"""Connects to a broker with the settings' TLS and login, or says what to mend."""

import contextlib
import os
import socket
import ssl
import time
from collections.abc import Callable
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edge.config.mqtt import MqttConfig
from edge.errors import UsageError
from edge.mqtt.parameters import LINK

PASSWORD_CREDENTIAL = "mqtt-password"
_MAX_PASSWORD_BYTES = 65_535

# OpenSSL's X509_V_ERR codes.
_WRONG_DATE = (9, 10)
_WRONG_NAME = (62, 64)

_LOGIN_REFUSALS = ("Not authorized", "Bad user name or password")


class HandshakeError(UsageError):
    """The broker was reached, and refused for some other reason than the login."""


class Connection(NamedTuple):
    client: Client
    receive_maximum: int
    """How many unacknowledged messages the broker allows."""

    @property
    def mqtt5(self) -> bool:
        return self.client.protocol == MQTTProtocolVersion.MQTTv5


def new_client(
    mqtt: MqttConfig, client_id: str = "", *, mqtt5: bool = False, lasting: bool = False
) -> Client:
    """A client for one connection. Raises `UsageError` for a file that cannot be used.

    A `lasting` client acknowledges messages by hand, and its session outlives the connection.
    """
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id or f"fadewatch-{os.urandom(6).hex()}",
        protocol=MQTTProtocolVersion.MQTTv5 if mqtt5 else MQTTProtocolVersion.MQTTv311,
        reconnect_on_failure=False,
        clean_session=None if mqtt5 else not lasting,
        manual_ack=lasting,
    )
    # An exception in a callback would otherwise end the network thread without a word.
    client.suppress_exceptions = True
    if mqtt.username:
        client.username_pw_set(mqtt.username, _password(mqtt))
    if mqtt.tls:
        client.tls_set_context(_tls_context(mqtt))
    return client


def connect(
    client: Client,
    mqtt: MqttConfig,
    *,
    session_expiry_s: int = 0,
    receive_maximum: int = 0,
    max_packet_bytes: int = 0,
    timeout_s: float = LINK.answer_s,
) -> Connection:
    """Start the client's network thread, and wait until the broker has accepted it.

    Set `on_disconnect`, and subscribe, afterwards. The limits need MQTT 5; with an expiry,
    the client's earlier session is resumed. Raises `UsageError`.
    """
    answers: SimpleQueue[tuple[ReasonCode | None, Properties | None]] = SimpleQueue()
    client.on_connect = lambda _client, _data, _flags, reason, told: answers.put((reason, told))
    client.on_disconnect = lambda *_: answers.put((None, None))
    broker = f"the broker at {mqtt.host}:{mqtt.port}"
    address = (mqtt.host, mqtt.port, mqtt.keepalive_s)
    try:
        if client.protocol == MQTTProtocolVersion.MQTTv5:
            asked = Properties(PacketTypes.CONNECT)
            asked.SessionExpiryInterval = session_expiry_s
            if receive_maximum:
                asked.ReceiveMaximum = receive_maximum
            if max_packet_bytes:
                asked.MaximumPacketSize = max_packet_bytes
            client.connect(*address, clean_start=not session_expiry_s, properties=asked)
        else:
            client.connect(*address)
    except (OSError, UnicodeError) as error:
        raise UsageError(f"cannot connect to {broker}: {_explain(error, mqtt)}") from error
    client.loop_start()
    try:
        answer, told = answers.get(timeout=timeout_s)
        refusal = _refusal(answer, mqtt)
    except Empty:
        answer, refusal = None, "does not answer"
    if refusal:
        abandon(client)
        kind = UsageError if str(answer) in _LOGIN_REFUSALS else HandshakeError
        raise kind(f"{broker} {refusal}")
    return Connection(client, getattr(told, "ReceiveMaximum", 65_535))


def connect_newest(
    mqtt: MqttConfig,
    client_id: str = "",
    prepare: Callable[[Client], None] = lambda _: None,
    *,
    max_packet_bytes: int = 0,
) -> Connection:
    """Connect with MQTT 5, under which a refused message is reported, or else with 3.1.1."""

    def attempt(mqtt5: bool, timeout_s: float = LINK.answer_s) -> Connection:
        client = new_client(mqtt, client_id, mqtt5=mqtt5)
        prepare(client)
        return connect(client, mqtt, max_packet_bytes=max_packet_bytes, timeout_s=timeout_s)

    with contextlib.suppress(HandshakeError):
        return attempt(mqtt5=True, timeout_s=LINK.mqtt5_answer_s)
    # An old broker may stay silent or hang up, as a busy or restarting one does. So ask again
    # once it is known to be up, and how long it takes.
    began_s = time.monotonic()
    hang_up(attempt(mqtt5=False).client)
    took_s = time.monotonic() - began_s
    with contextlib.suppress(HandshakeError):
        return attempt(mqtt5=True, timeout_s=LINK.mqtt5_answer_s + 3 * took_s)
    return attempt(mqtt5=False)


def hang_up(client: Client) -> None:
    """End a connection cleanly, so that the will is not sent."""
    client.disconnect()
    client.loop_stop()


def abandon(client: Client) -> None:
    """End a connection without waiting on the broker, as `loop_stop` would. The will is sent."""
    link = client.socket()
    if isinstance(link, socket.socket):
        with contextlib.suppress(OSError):
            # The plain method leaves a TLS session in place under the thread that reads it.
            socket.socket.shutdown(link, socket.SHUT_RDWR)


def explain_refused_publish(topic: str, reason: ReasonCode) -> str:
    cure = (
        "; its access rules must let this login write there" if reason == "Not authorized" else ""
    )
    return f"the broker refuses messages on {topic} ({str(reason).lower()}){cure}"


def _password(mqtt: MqttConfig) -> str | None:
    if mqtt.password_file:
        path = Path(mqtt.password_file)
    else:
        folder = os.environ.get("CREDENTIALS_DIRECTORY")
        if not folder or not (path := Path(folder) / PASSWORD_CREDENTIAL).is_file():
            return None
    try:
        with path.open("rb") as file:
            return file.read(_MAX_PASSWORD_BYTES).decode("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise UsageError(f"cannot read password_file {path}: {error.strerror}") from error
    except UnicodeError:
        # The error's own text would quote the password.
        raise UsageError(f"password_file {path} is not UTF-8 text") from None


def _tls_context(mqtt: MqttConfig) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file)
    except OSError as error:
        raise UsageError(f"cannot use ca_file {mqtt.ca_file}: {_file_fault(error)}") from error
    # Python 3.13 turns this on, and then refuses a CA made by Mosquitto's own instructions.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if mqtt.cert_file:
        try:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")
        except OSError as error:
            raise UsageError(
                f"cannot use cert_file {mqtt.cert_file} with key_file {mqtt.key_file}: "
                f"{_file_fault(error)}"
            ) from error
    return context


def _file_fault(error: OSError) -> str:
    if not isinstance(error, ssl.SSLError):
        return str(error.strerror)
    if error.reason == "KEY_VALUES_MISMATCH":
        return "the key is another certificate's"
    return "it must be in PEM form, and not encrypted"


def _explain(error: Exception, mqtt: MqttConfig) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = f"TLS certificate verify failed ({error.verify_message.rstrip('.')})"
        if error.verify_code in _WRONG_NAME:
            return f"{cause}: wrong host name; set host to a name in the broker's certificate"
        if error.verify_code in _WRONG_DATE:
            return f"{cause}: check this gateway's clock and the certificate's dates"
        return f"{cause}: wrong CA; set ca_file to the CA that signed the broker's certificate"
    if isinstance(error, socket.gaierror | UnicodeError):
        return "no such host name is known; check host"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused; check that it is running, and host and port"
    if isinstance(error, TimeoutError):
        return "it does not answer; check host, port and the network"
    if mqtt.tls and isinstance(error, ssl.SSLError | ConnectionError):
        return f"TLS failed ({error.strerror}); check that the port speaks TLS, and cert_file"
    return str(getattr(error, "strerror", None) or error)


def _refusal(answer: ReasonCode | None, mqtt: MqttConfig) -> str | None:
    if answer is None:
        wanted = "a client certificate (cert_file) that it trusts" if mqtt.tls else "tls = true"
        return f"closed the connection; it may want {wanted}"
    if not answer.is_failure:
        return None
    if str(answer) not in _LOGIN_REFUSALS:
        return f"refused the connection: {answer}"
    if mqtt.username:
        return (
            f"refused the login of {mqtt.username!r} (not authorized): wrong username or password"
        )
    return "wants a login (not authorized): set username and password_file"
