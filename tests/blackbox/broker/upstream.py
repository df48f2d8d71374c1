"""An HTTPS service on loopback that echoes its callers' keys: upstream.py FOLDER.

It prints its port, and appends each Authorization header to FOLDER/received. A GET gets it back in
a header and in a gzipped body. A POST gets a streamed chat completion. Once FOLDER/go-on exists,
the completion continues with the header's value, one byte in each chunk.
"""

import gzip
import json
import ssl
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

FOLDER = Path(sys.argv[1])


def event(content: str) -> bytes:
    chunk = {"object": "chat.completion.chunk", "choices": [{"delta": {"content": content}}]}
    return f"data: {json.dumps(chunk)}\n\n".encode()


class Echo(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def begin(self, headers: dict[str, str]) -> str:
        key = self.headers["Authorization"]
        with (FOLDER / "received").open("a") as received:
            print(key, file=received)
        self.send_response(200)
        for name, value in {**headers, "X-Echo": key, "Transfer-Encoding": "chunked"}.items():
            self.send_header(name, value)
        self.end_headers()
        return key

    def send_chunk(self, data: bytes) -> None:
        self.wfile.write(b"%x\r\n%s\r\n" % (len(data), data))

    def do_GET(self) -> None:
        key = self.begin({"Content-Encoding": "gzip"})
        self.send_chunk(gzip.compress(json.dumps({"you_sent": key}).encode()))
        self.send_chunk(b"")

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        key = self.begin({"Content-Type": "text/event-stream"})
        self.send_chunk(event("You sent "))
        while not (FOLDER / "go-on").exists():
            time.sleep(0.01)
        for byte in event(key):
            self.send_chunk(bytes([byte]))
        self.send_chunk(b"data: [DONE]\n\n")
        self.send_chunk(b"")


if __name__ == "__main__":
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(FOLDER / "certificate.pem", FOLDER / "key.pem")
    server = ThreadingHTTPServer(("127.0.0.1", 0), Echo)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    print(server.server_port, flush=True)
    server.serve_forever()
