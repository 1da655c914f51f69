// What the Node apps have in common: Passport's usual session, and the pages that tests open.
import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import https from "node:https";
import session from "express-session";
import passport from "passport";

export function usePassport(app) {
  passport.serializeUser((user, done) => done(null, user));
  passport.deserializeUser((user, done) => done(null, user));
  app.use(session({ secret: randomUUID(), resave: false, saveUninitialized: false }));
  app.use(passport.session());
}

export function serve(app, isSignedIn, signIn) {
  app.get("/", (req, res) => res.send("Public page"));
  app.get("/whoami/", (req, res) => res.sendStatus(isSignedIn(req) ? 200 : 401));
  app.get("/protected/", (req, res, next) => (isSignedIn(req) ? res.send("OK") : next()), signIn);
  const tls = { key: readFileSync("tls.key"), cert: readFileSync("tls.crt") };
  https.createServer(tls, app).listen(process.env.PORT, process.env.HOST);
}
