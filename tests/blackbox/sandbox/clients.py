"""Calls a route's real host with the Python library that the argument names, and prints the reply."""

import asyncio
import os
import queue
import ssl
import sys
import urllib.request
from typing import Any

URL = "https://api.test/echo"
HEADERS = {"authorization": f"Bearer {os.environ.get('API_API_KEY')}"}


def with_urllib() -> str:
    # Python 3.13 turns these checks on by default.
    context = ssl.create_default_context()
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    request = urllib.request.Request(URL, headers=HEADERS)
    return str(urllib.request.urlopen(request, context=context).read())


def with_requests() -> str:
    import requests

    return requests.get(URL, headers=HEADERS).text


def with_httpx() -> str:
    import httpx

    return httpx.get(URL, headers=HEADERS).text


def with_aiohttp() -> str:
    import aiohttp

    async def get() -> str:
        async with aiohttp.ClientSession(headers=HEADERS) as session, session.get(URL) as response:
            return await response.text()

    return asyncio.run(get())


def with_websockets() -> str:
    """Sends each further argument as a message, and waits for its reply before the next."""
    from websockets.sync.client import connect

    with connect("wss://api.test/chat", additional_headers=HEADERS, max_size=None) as socket:
        replies = []
        for message in sys.argv[2:]:
            socket.send(message)
            replies.append(str(socket.recv()))
        socket.send("x" * 200_000)
        return f"{replies} and {len(socket.recv()) > 200_000}"


def with_grpc() -> str:
    import grpc

    channel = grpc.secure_channel(sys.argv[2], grpc.ssl_channel_credentials())
    requests: queue.Queue[bytes | None] = queue.Queue()
    metadata = (("authorization", f"Bearer {os.environ.get('RPC_API_KEY')}"),)
    method: Any = channel.stream_stream("/test.Echo/Chat")
    call, replies = method(iter(requests.get, None), metadata=metadata), []
    # The first message ends as the key begins, and its reply must not wait for the second.
    for message in (b"sk-live", b"two"):
        requests.put(message)
        replies.append(next(call))
    requests.put(None)
    return f"{replies + list(call)} {call.code()} {dict(call.trailing_metadata())}"


print(globals()[f"with_{sys.argv[1]}"]())
