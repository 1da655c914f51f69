// express-openid-connect, as in its README, but with the code flow, which is not its default.
import express from "express";
import { auth } from "express-openid-connect";
import { MemoryStore } from "express-session";
import { serve } from "./express-site.mjs";

const settings = {
  issuerBaseURL: "https://login.example.edu",
  baseURL: "https://app.example.edu",
  clientID: "app",
  clientSecret: process.env.CLIENT_SECRET,
  secret: process.env.COOKIE_SECRET,
  authorizationParams: { response_type: "code" },
  idpLogout: true,
};

if (process.argv.includes("back-channel")) {
  settings.session = { store: new MemoryStore() };
  settings.backchannelLogout = true;
}

const app = express();
app.use(auth({ ...settings, authRequired: false }));

const signIn = (req, res) => res.oidc.login({ returnTo: "/protected/" });
serve(app, (req) => req.oidc.isAuthenticated(), signIn);
