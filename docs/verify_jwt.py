"""Verifies the JWT on standard input with PyJWT, and prints its claims."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import jwt


def verify(token: str, jwks: dict[str, Any], audience: str) -> dict[str, Any]:
    kid = jwt.get_unverified_header(token).get("kid")
    key = next((key for key in jwks["keys"] if key["kid"] == kid), None)
    if key is None:
        raise jwt.InvalidTokenError("no key has this token's kid; run `bursar jwt keys` again")
    return jwt.decode(
        token,
        jwt.PyJWK(key).key,
        # The key decides the algorithm, never the token's header.
        algorithms=[key["alg"]],
        issuer=jwks["issuer"],
        audience=audience,
        options={"require": ["iss", "sub", "aud", "iat", "exp", "jti"]},
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jwks", type=Path, help="a file with the output of `bursar jwt keys`")
    parser.add_argument("audience", help="the verifier's own name")
    arguments = parser.parse_args()
    try:
        jwks = json.loads(arguments.jwks.read_bytes())
        print(json.dumps(verify(sys.stdin.read().strip(), jwks, arguments.audience)))
    except (KeyError, TypeError, json.JSONDecodeError):
        sys.exit(f"error: {arguments.jwks} is not the output of `bursar jwt keys`")
    except (OSError, ValueError, jwt.PyJWTError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
