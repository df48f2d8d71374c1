"""Starts moto with its signature checks on, plain and behind TLS, and prints what a test needs."""

import json
import sys
import threading
from pathlib import Path
from urllib.request import Request, urlopen

import boto3
from moto.moto_server.werkzeug_app import (
    DomainDispatcherApplication,
    create_backend_app,
)
from werkzeug.serving import make_server

FOLDER = Path(sys.argv[1])


def policy(action: str, **more: object) -> str:
    statement = {"Effect": "Allow", "Action": action, **(more or {"Resource": "*"})}
    return json.dumps({"Version": "2012-10-17", "Statement": [statement]})


def main() -> None:
    app = DomainDispatcherApplication(create_backend_app)
    certificate = (str(FOLDER / "server.pem"), str(FOLDER / "server.key"))
    plain = make_server("127.0.0.1", 0, app, threaded=True)
    secure = make_server("127.0.0.1", 0, app, threaded=True, ssl_context=certificate)
    for server in (plain, secure):
        threading.Thread(target=server.serve_forever).start()

    url = f"http://127.0.0.1:{plain.port}"
    iam = boto3.Session("setup", "setup", region_name="us-east-1").client("iam", endpoint_url=url)
    user = iam.create_user(UserName="deploy")["User"]
    iam.put_user_policy(UserName="deploy", PolicyName="all", PolicyDocument=policy("*"))
    trust = policy("sts:AssumeRole", Principal={"AWS": user["Arn"]})
    role = iam.create_role(RoleName="agent", AssumeRolePolicyDocument=trust)["Role"]
    iam.put_role_policy(RoleName="agent", PolicyName="topics", PolicyDocument=policy("sns:*"))
    key = iam.create_access_key(UserName="deploy")["AccessKey"]

    # From here on, moto checks each request's signature and its user's policies.
    urlopen(Request(f"{url}/moto-api/reset-auth", b"0", {"Content-Type": "text/plain"}))
    secret = {"access_key_id": key["AccessKeyId"], "secret_access_key": key["SecretAccessKey"]}
    facts = {"url": url, "tls_port": secure.port, "secret": secret, "role": role["Arn"]}
    print(json.dumps(facts), flush=True)


main()
