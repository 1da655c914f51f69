// @node-saml/passport-saml, as in its README, with the one option that gives it a logout endpoint.
import { readFileSync } from "node:fs";
import { Strategy as SamlStrategy } from "@node-saml/passport-saml";
import express from "express";
import passport from "passport";
import { serve, usePassport } from "./express-site.mjs";

const app = express();
usePassport(app);

const user = ({ nameID, nameIDFormat, sessionIndex }) => ({ nameID, nameIDFormat, sessionIndex });
const strategy = new SamlStrategy(
  {
    issuer: "https://app.example.edu/metadata",
    callbackUrl: "https://app.example.edu/login/callback",
    logoutCallbackUrl: "https://app.example.edu/logout/callback",
    entryPoint: "https://login.example.edu/idp/sso",
    idpCert: readFileSync("idp.crt", "utf-8"),
  },
  (profile, done) => done(null, user(profile)),
  (profile, done) => done(null, user(profile)),
);
passport.use(strategy);

const saml = [express.urlencoded({ extended: false }), passport.authenticate("saml")];
app.post("/login/callback", saml, (req, res) => res.redirect("/protected/"));
app.all("/logout/callback", saml, (req, res) => res.redirect("/"));
app.get("/logout", (req, res, next) =>
  strategy.logout(req, (error, url) => (error ? next(error) : req.logout(() => res.redirect(url)))),
);
app.get("/metadata", (req, res) =>
  res.type("application/xml").send(strategy.generateServiceProviderMetadata(null)),
);

serve(app, (req) => req.isAuthenticated(), passport.authenticate("saml"));
