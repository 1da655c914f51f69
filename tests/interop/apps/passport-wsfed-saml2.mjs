// passport-wsfed-saml2, as in its README. It has nothing for logout: those routes are the app's.
import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import express from "express";
import passport from "passport";
import { Strategy } from "passport-wsfed-saml2";
import { serve, usePassport } from "./express-site.mjs";

const app = express();
usePassport(app);

passport.use(
  new Strategy(
    {
      realm: "urn:app",
      identityProviderUrl: "https://login.example.edu/idp/wsfed",
      cert: new X509Certificate(readFileSync("idp.crt")).raw.toString("base64"),
    },
    (profile, done) => done(null, profile),
  ),
);

const wsfed = [express.urlencoded({ extended: false }), passport.authenticate("wsfed-saml2")];
app.post("/login/callback", wsfed, (req, res) => res.redirect("/protected/"));
app.get("/logout", (req, res) =>
  req.logout(() => res.redirect("https://login.example.edu/idp/wsfed?wa=wsignout1.0")),
);

if (process.argv.includes("clean-up")) {
  app.get("/login/callback", (req, res, next) => {
    const { wa, wreply = "" } = req.query;
    if (wa !== "wsignoutcleanup1.0") return next();
    const isTrusted = String(wreply).startsWith("https://login.example.edu/");
    req.logout(() => (isTrusted ? res.redirect(wreply) : res.sendStatus(200)));
  });
}

serve(app, (req) => req.isAuthenticated(), passport.authenticate("wsfed-saml2"));
