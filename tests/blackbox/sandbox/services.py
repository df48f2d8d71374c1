"""Local TLS servers that stand in for GitHub, package registries, model APIs and a gRPC service.

Usage: services.py FOLDER KEY. It prints its HTTPS and gRPC ports, and logs each request as a line
of JSON in FOLDER/received. A request that needs the key and lacks it gets 401.
"""

import asyncio
import base64
import io
import json
import os
import socket
import subprocess
import sys
import tarfile
import zipfile
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from typing import Any

import grpc
import model_apis
from hypercorn.asyncio import serve
from hypercorn.config import Config

FOLDER, KEY = Path(sys.argv[1]), sys.argv[2]
Message = dict[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
Reply = tuple[int, dict[str, str], bytes]


def record(host: str, path: str, headers: dict[str, str], version: str, body: bytes = b"") -> str:
    """Logs the request, and returns its credential."""
    names = ("authorization", "x-api-key", "x-goog-api-key")
    credential = next((headers[name] for name in names if name in headers), "")
    if credential.startswith("Basic "):
        credential = base64.b64decode(credential[6:]).decode()
    entry = {"host": host, "path": path, "credential": credential, "version": version}
    with (FOLDER / "received").open("a") as log:
        print(json.dumps({**entry, "body": body[-20_000:].decode(errors="replace")}), file=log)
    return credential


def as_json(value: object, **headers: str) -> Reply:
    return 200, {"content-type": "application/json", **headers}, json.dumps(value).encode()


def git(scope: Message, headers: dict[str, str], body: bytes) -> Reply:
    variables = {
        "PATH": os.environ["PATH"],
        "GIT_PROJECT_ROOT": str(FOLDER),
        "GIT_HTTP_EXPORT_ALL": "1",
        "REMOTE_USER": "agent",
        "REQUEST_METHOD": scope["method"],
        "PATH_INFO": scope["path"],
        "QUERY_STRING": scope["query_string"].decode(),
        "CONTENT_TYPE": headers.get("content-type", ""),
        "HTTP_CONTENT_ENCODING": headers.get("content-encoding", ""),
        "HTTP_GIT_PROTOCOL": headers.get("git-protocol", ""),
    }
    command = ["git", "http-backend"]
    output = subprocess.run(command, env=variables, input=body, capture_output=True, check=False)
    head, _, rest = output.stdout.partition(b"\r\n\r\n")
    fields = dict(line.lower().split(": ", 1) for line in head.decode().split("\r\n"))
    return int(fields.pop("status", "200")[:3]), fields, rest


def npm(path: str) -> Reply:
    manifest = {"name": "@acme/greet", "version": "1.0.0"}
    if not path.endswith(".tgz"):
        version = {**manifest, "dist": {"tarball": "https://npm.test/@acme/greet/-/greet.tgz"}}
        listing = {"dist-tags": {"latest": "1.0.0"}, "versions": {"1.0.0": version}}
        return as_json({**manifest, **listing})
    files = {"package.json": json.dumps(manifest), "index.js": "console.log('hello from npm')"}
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(f"package/{name}")
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    return 200, {}, packed.getvalue()


def pip(path: str) -> Reply:
    if not path.endswith(".whl"):
        link = b'<a href="/packages/greet-1.0-py3-none-any.whl">greet-1.0-py3-none-any.whl</a>'
        return 200, {"content-type": "text/html"}, link
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as wheel:
        wheel.writestr("greet.py", "print('hello from pip')")
        wheel.writestr(
            "greet-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: greet\nVersion: 1.0\n"
        )
        wheel.writestr("greet-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr("greet-1.0.dist-info/RECORD", "")
    return 200, {}, packed.getvalue()


def answer(scope: Message, headers: dict[str, str], body: bytes) -> Reply:
    host, path, query = headers["host"], scope["path"], scope["query_string"].decode()
    target = f"{path}?{query}".removesuffix("?")
    credential = record(host, target, headers, scope["http_version"], body)
    if path in ("/public", "/api/hello", "/v1/oauth/hello"):
        return as_json({"public": True, "you_sent": credential})
    if not credential.endswith(KEY):
        return 401, {"www-authenticate": 'Basic realm="test"'}, b"the key is missing"
    if ".git/" in path:
        return git(scope, headers, body)
    if host in ("npm.test", "pypi.test"):
        return npm(path) if host == "npm.test" else pip(path)
    if path == "/user/repos":
        if "page=2" in query:
            return as_json([{"name": "second"}])
        link = f'<https://{host}/user/repos?page=2>; rel="next"'
        return as_json([{"name": "first"}], link=link)
    if events := model_apis.answer(path, body):
        return 200, {"content-type": "text/event-stream"}, events
    return as_json({"login": "octo", "you_sent": credential})


async def websocket(scope: Message, headers: dict[str, str], receive: Receive, send: Send) -> None:
    credential = record(headers["host"], scope["path"], headers, "websocket")
    await receive()
    await send({"type": "websocket.accept" if credential.endswith(KEY) else "websocket.close"})
    while text := (await receive()).get("text"):
        record(headers["host"], scope["path"], headers, "websocket", text.encode())
        replies = [f"{credential} says {text}"]
        if scope["path"].endswith("/responses"):
            replies = [json.dumps(event) for event in model_apis.openai(text.encode())]
        for reply in replies:
            await send({"type": "websocket.send", "text": reply})


async def application(scope: Message, receive: Receive, send: Send) -> None:
    if scope["type"] == "lifespan":
        return
    headers = {name.decode(): value.decode() for name, value in scope["headers"]}
    if scope["type"] == "websocket":
        return await websocket(scope, headers, receive, send)
    body, more = b"", True
    while more:
        message = await receive()
        body, more = body + message.get("body", b""), message.get("more_body", False)
    status, fields, content = answer(scope, headers, body)
    encoded = [(name.encode(), value.encode()) for name, value in fields.items()]
    await send({"type": "http.response.start", "status": status, "headers": encoded})
    await send({"type": "http.response.body", "body": content})


async def echo(requests: AsyncIterator[bytes], context: Any) -> AsyncIterator[bytes]:
    credential = record("grpc.test", "/test.Echo/Chat", dict(context.invocation_metadata()), "grpc")
    context.set_trailing_metadata([("you-sent", credential)])
    async for request in requests:
        yield credential.encode() + b" says " + request


async def main() -> None:
    listener, config = socket.create_server(("127.0.0.1", 0)), Config()
    config.certfile, config.keyfile = str(FOLDER / "server.pem"), str(FOLDER / "server.key")
    port, config.bind = listener.getsockname()[1], [f"fd://{listener.detach()}"]
    methods: dict[str, Any] = {"Chat": grpc.stream_stream_rpc_method_handler(echo)}
    server = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler("test.Echo", methods)])
    identity = Path(config.keyfile).read_bytes(), Path(config.certfile).read_bytes()
    grpc_port = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([identity]))
    await server.start()
    print(port, grpc_port, flush=True)
    asgi: Any = application
    await serve(asgi, config)


asyncio.run(main())
