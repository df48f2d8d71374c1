"""Uses the gateway through Authlib, finding each endpoint in its metadata.

It reads the URL and the credentials as JSON on standard input, and prints what it saw.
"""

import json
import sys
from collections.abc import Callable
from typing import Any

import requests
from authlib.integrations.base_client import OAuthError
from authlib.integrations.requests_client import OAuth2Session
from authlib.oauth2.rfc8414 import AuthorizationServerMetadata
from openapi_spec_validator import validate


def refusal(attempt: Callable[[], object]) -> str | None:
    try:
        attempt()
    except OAuthError as error:
        return str(error.error)
    return None


def main(url: str, secret: str, refresh_token: str) -> dict[str, object]:
    validate(requests.get(f"{url}/openapi.json", timeout=60).json())
    found = requests.get(f"{url}/.well-known/oauth-authorization-server", timeout=60).json()
    metadata: Any = AuthorizationServerMetadata(found)
    metadata.validate_issuer()
    metadata.validate_token_endpoint()
    metadata.validate_response_types_supported()
    token_url, revoke_url = found["token_endpoint"], found["revocation_endpoint"]
    whoami = f"{url}/v1/whoami"

    service: Any = OAuth2Session("deploy", secret, scope="secrets:list")
    token = service.fetch_token(token_url, grant_type="client_credentials")

    def is_active() -> object:
        asked = service.introspect_token(found["introspection_endpoint"], token["access_token"])
        return asked.json()["active"]

    impostor: Any = OAuth2Session("deploy", "wrong")
    person: Any = OAuth2Session("bursar", token_endpoint_auth_method="none")
    renewed = person.refresh_token(token_url, refresh_token=refresh_token)
    report = {
        "service": service.get(whoami).json()["subject"],
        "scope": token["scope"],
        "active": is_active(),
        "revoked": service.revoke_token(revoke_url, token["access_token"]).status_code,
        "after_revocation": service.get(whoami).status_code,
        "still_active": is_active(),
        "wrong_secret": refusal(
            lambda: impostor.fetch_token(token_url, grant_type="client_credentials")
        ),
        "operator": person.get(whoami).json()["subject"],
        "rotated": renewed["refresh_token"] != refresh_token,
    }
    person.revoke_token(revoke_url, renewed["refresh_token"], token_type_hint="refresh_token")
    return report | {"refresh_after_revocation": refusal(lambda: person.refresh_token(token_url))}


if __name__ == "__main__":
    print(json.dumps(main(**json.load(sys.stdin))))
