// A desktop or command-line client on openid-client (RFC 8252). It has no secret and no cookie:
// it is signed in for as long as its token works. Opening /protected/ stands for its own button.
import express from "express";
import * as client from "openid-client";

const origin = `http://${process.env.HOST}:${process.env.PORT}`;
const insecure = { execute: [client.allowInsecureRequests] }; // The tests' server has no TLS.
const issuer = new URL("https://login.example.edu");
const config = await client.discovery(issuer, "native", undefined, client.None(), insecure);
let pkceCodeVerifier, tokens;

async function signInUrl() {
  pkceCodeVerifier = client.randomPKCECodeVerifier();
  return client.buildAuthorizationUrl(config, {
    redirect_uri: `${origin}/callback`,
    scope: "openid",
    code_challenge: await client.calculatePKCECodeChallenge(pkceCodeVerifier),
    code_challenge_method: "S256",
  });
}

function signOutUrl() {
  return client.buildEndSessionUrl(config, {
    id_token_hint: tokens.id_token,
    post_logout_redirect_uri: `${origin}/`,
  });
}

async function isSignedIn() {
  const asked = tokens && client.fetchUserInfo(config, tokens.access_token, tokens.claims().sub);
  return Boolean(await asked?.catch(() => false));
}

const app = express();
app.get("/", (req, res) => res.send("You can close this window."));
app.get("/whoami/", async (req, res) => res.sendStatus((await isSignedIn()) ? 200 : 401));
app.get("/logout", (req, res) => res.redirect(signOutUrl().href));
app.get("/protected/", async (req, res) =>
  (await isSignedIn()) ? res.send("OK") : res.redirect((await signInUrl()).href),
);
app.get("/callback", async (req, res) => {
  const url = new URL(req.url, origin);
  tokens = await client.authorizationCodeGrant(config, url, { pkceCodeVerifier });
  res.redirect("/protected/");
});
app.listen(process.env.PORT, process.env.HOST);
