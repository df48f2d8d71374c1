// oidc-provider on loopback. Each line of input that names a callback starts it with a new key.

import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { createInterface } from "node:readline";

const { Provider } = await import(createRequire(process.argv[2]).resolve("oidc-provider"));

let handler;
const server = createServer((request, response) => handler(request, response));
await once(server.listen(0, "127.0.0.1"), "listening");
const issuer = `http://127.0.0.1:${server.address().port}`;

function start(callback, algorithm, kid) {
  const { privateKey } =
    algorithm === "RS256"
      ? generateKeyPairSync("rsa", { modulusLength: 2048 })
      : generateKeyPairSync("ec", { namedCurve: "P-256" });
  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: "vault",
        client_secret: "a secret with spaces & signs",
        redirect_uris: [callback],
        grant_types: ["authorization_code", "refresh_token"],
        id_token_signed_response_alg: algorithm,
      },
    ],
    jwks: { keys: [{ ...privateKey.export({ format: "jwk" }), kid }] },
    cookies: { keys: [randomUUID()] },
    pkce: { required: () => true },
    claims: { openid: ["sub"], groups: ["groups"] },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, groups: [sub.split("-")[0]] }) }),
    issueRefreshToken: () => true,
    // The ID token is so short-lived that the vault has to refresh before the form is answered.
    ttl: { IdToken: 1 },
  });
  handler = provider.callback();
}

for await (const line of createInterface({ input: process.stdin })) {
  const { callback, algorithm } = JSON.parse(line);
  const kid = randomUUID();
  if (callback) start(callback, algorithm, kid);
  console.log(JSON.stringify({ issuer, kid }));
}
process.exit();
