#!/usr/bin/env python3
"""Logs in to Bursar as an agent and writes one secret to standard output.

    pip install cryptography
    python3 client.py --agent NAME --key FILE --project PROJECT PATH

FILE is the private key that `bursar agent keygen NAME` wrote. Exit codes are the command
line's: 1 failed, 2 usage, 69 daemon unreachable, 75 try later, 77 refused.
"""

import argparse
import base64
import json
import os
import re
import secrets
import socket
import struct
import sys
import time
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

FAILED, UNREACHABLE, TRY_LATER, REFUSED = 1, 69, 75, 77
REFUSALS = {
    "access_denied",
    "binary_disabled",
    "binary_not_allowed",
    "forbidden",
    "insufficient_scope",
    "namespace_access_denied",
    "tampered",
    "unauthorized",
}


class BursarError(Exception):
    """What failed, what to do next, and the exit code that goes with it."""

    def __init__(self, status: int, message: str, hint: str) -> None:
        super().__init__(message)
        self.status, self.hint = status, hint


class Client:
    """One connection. A login holds for as long as it is open."""

    def __init__(self, path: str, trusted_uid: int | None = None) -> None:
        connection = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
        connection.settimeout(60)
        connection.connect(path)
        # Whoever listens could pass a signed login on, or answer with values of their own.
        peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        _pid, uid, _gid = struct.unpack("iII", peer)
        if uid not in (0, os.geteuid(), trusted_uid):
            raise BursarError(
                REFUSED,
                f"{path} is served by uid {uid}, which is neither root nor you",
                f"if that is the daemon's user, pass --trust-uid {uid}",
            )
        self.stream = connection.makefile("rwb")

    def call(self, method: str, **params: object) -> Any:
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        self.stream.write(json.dumps(request).encode() + b"\n")
        self.stream.flush()
        line = self.stream.readline()
        if not line.endswith(b"\n"):
            raise ConnectionError("it closed the socket")
        reply = json.loads(line)
        if "error" not in reply:
            return reply["result"]
        data = reply["error"]["data"]
        status = REFUSED if data["code"] in REFUSALS else FAILED
        raise BursarError(
            TRY_LATER if data["retryable"] else status,
            reply["error"]["message"],
            data.get("hint", ""),
        )

    def log_in(self, agent: str, key: Ed25519PrivateKey) -> None:
        vault_id = self.call("sys.status")["vault_id"]
        ts, nonce = int(time.time()), secrets.token_urlsafe(18)
        signed = key.sign(f"bursar-agent-v1|{vault_id}|{agent}|{ts}|{nonce}".encode())
        signature = base64.urlsafe_b64encode(signed).decode().rstrip("=")
        self.call("auth.agent", agent=agent, ts=ts, nonce=nonce, signature=signature)

    def fetch(self, project: str, path: str) -> bytes:
        found = self.call("secret.fetch", project=project, paths=[path])["secrets"][path]
        if "value" in found:
            return str(found["value"]).encode()
        return base64.b64decode(found["value_base64"])


def read_key(path: str) -> Ed25519PrivateKey:
    hint = "make one with `bursar agent keygen NAME`"
    try:
        with open(path, "rb") as file:
            seed = re.search(rb"bsr_agentkey_([\w-]{43})\s*$", file.read(4096))
    except OSError as cause:
        raise BursarError(FAILED, f"cannot read the key: {cause.strerror}", hint) from None
    if seed is None:
        raise BursarError(FAILED, f"{path} is not an agent key in UTF-8", hint)
    return Ed25519PrivateKey.from_private_bytes(base64.urlsafe_b64decode(seed[1] + b"="))


def report(error: BursarError) -> int:
    for label, text in (("error", str(error)), ("hint", error.hint)):
        # A message can quote an operator's words, which must not drive the terminal.
        shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
        if shown:
            print(f"{label}: {shown}", file=sys.stderr)
    return error.status


def main() -> int:
    parser = argparse.ArgumentParser(description="Fetch one secret from Bursar as an agent.")
    default_socket = os.environ.get("BURSAR_SOCKET", "/run/bursar/bursar.sock")
    parser.add_argument("--socket", default=default_socket)
    parser.add_argument("--trust-uid", type=int, help="a uid that may own the daemon")
    parser.add_argument("--agent", required=True)
    parser.add_argument("--key", required=True, metavar="FILE")
    parser.add_argument("--project", required=True)
    parser.add_argument("path")
    options = parser.parse_args()
    try:
        key = read_key(options.key)
        client = Client(options.socket, options.trust_uid)
        client.log_in(options.agent, key)
        value = client.fetch(options.project, options.path)
    except BursarError as error:
        return report(error)
    except OSError as cause:
        message = f"cannot reach the daemon at {options.socket}: {cause}"
        hint = "start `bursard`, or name its socket with --socket"
        return report(BursarError(UNREACHABLE, message, hint))
    sys.stdout.buffer.write(value)
    return 0


if __name__ == "__main__":
    sys.exit(main())
