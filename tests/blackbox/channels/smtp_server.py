"""A real SMTP server on loopback: smtp_server.py FOLDER starttls|tls|none.

It prints its port, and writes each mail to FOLDER/mail. While FOLDER/answer exists, it gives that
file's line in place of accepting a mail, or no answer at all if the line is `hang`.
"""

import asyncio
import ssl
import sys
from pathlib import Path

from aiosmtpd.smtp import SMTP, AuthResult, Envelope, LoginPassword, Session


class Inbox:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    async def handle_DATA(self, _server: SMTP, _session: Session, envelope: Envelope) -> str:
        script = self.folder / "answer"
        if script.exists():
            answer = script.read_text()
            if answer == "hang":
                await asyncio.Event().wait()
            return answer
        recipients = f"X-Envelope-To: {' '.join(envelope.rcpt_tos)}\r\n".encode()
        draft = self.folder / "draft"
        draft.write_bytes(recipients + (envelope.original_content or b""))
        draft.rename(self.folder / "mail")
        return "250 OK"


def authenticate(
    _server: SMTP, _session: Session, _envelope: Envelope, _mechanism: str, given: LoginPassword
) -> AuthResult:
    known = (given.login, given.password) == (b"bursar", b"mail password")
    return AuthResult(success=known, handled=False)


async def serve(folder: Path, security: str) -> None:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "certificate.pem", folder / "key.pem")

    def session() -> SMTP:
        return SMTP(
            Inbox(folder),
            hostname="localhost",
            tls_context=context if security == "starttls" else None,
            require_starttls=security == "starttls",
            authenticator=authenticate,
            auth_required=security != "none",
            auth_require_tls=security == "starttls",
        )

    server = await asyncio.get_running_loop().create_server(
        session, "127.0.0.1", 0, ssl=context if security == "tls" else None
    )
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(Path(sys.argv[1]), sys.argv[2]))
