// Every flow completes without this script. It adds what only a script can do: notice an app that
// is down or hangs, and keep a logout going past an app's error page.
//
// It holds no state. The server's record says how far a logout has got, and `<path>/next` always
// leads to the right step, so the answer to every fault is to go there.
"use strict";

const HELPER_NAME = "lastcall-helper";
const HELPER_MARK = "#helper";
const PROBE_LIMIT_MS = 1500;
const FRAME_GRACE_MS = 1000; // A frame that has loaded may still have a form to submit.
const TOUR_STOP_LIMIT_MS = 2000;
const POLL_MS = 400;
const SLOW_POLL_MS = 3000;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const has = (element, flag) => flag in element.dataset;
const visitLimitMs = (page) => Number(page.dataset.visitSeconds) * 1000;
const nextUrl = (page, query = "") => `${page.dataset.path}/next${query && "?" + query}`;

// A page that is left before it has loaded gets no history entry, and Back could not return to it.
const loaded = new Promise((resolve) => addEventListener("load", () => setTimeout(resolve)));

// ---- Visits ----

/** A page lives on until the next one commits, so its timer can cancel a visit that hangs. */
function watchVisit(page) {
  const giveUp = nextUrl(page, `unanswered=${page.dataset.key}`);
  history.replaceState(null, "", giveUp); // Back from an error page means the same.
  setTimeout(() => location.replace(giveUp), visitLimitMs(page));
  addEventListener("pageshow", (event) => event.persisted && location.replace(giveUp));
}

/** The answer is opaque, but that one came shows that the browser will not meet its error page. */
async function probe(origin) {
  const signal = AbortSignal.timeout(PROBE_LIMIT_MS);
  try {
    await fetch(origin, { method: "HEAD", mode: "no-cors", credentials: "omit", cache: "no-store", signal });
    return "passed";
  } catch {
    return "failed";
  }
}

async function progress(page) {
  const offer = page.querySelector("[data-offer]");
  const visit = `${page.dataset.path}/visit/${page.dataset.key}`;
  const unprobed = `${visit}?probe=untried`; // With no query, it would say that no scripts run here.
  page.querySelector("a[data-continue]")?.setAttribute("href", unprobed);
  if (offer) history.replaceState(null, "", unprobed); // Reload must not bring the last message again.
  const [result] = await Promise.all([probe(page.dataset.origin), loaded]);
  watchVisit(page);
  if (!offer || result !== "passed") location.assign(`${visit}?probe=${result}`);
  else if (offer instanceof HTMLFormElement) offer.submit();
  else location.assign(offer.href);
}

function handover(page) {
  if (has(page, "path")) watchVisit(page);
  const way = page.closest("[data-continue]") ?? page.querySelector("[data-continue]");
  if (way instanceof HTMLFormElement) way.submit();
  else location.replace(way.href);
}

/** The window's load event waits for every frame, and so for an app that hangs. */
async function waitForFrames(page) {
  const outcome = await Promise.race([
    loaded.then(() => sleep(FRAME_GRACE_MS)).then(() => "loaded"),
    sleep(visitLimitMs(page)).then(() => "late"),
  ]);
  const then = nextUrl(page, `frames=${outcome}`);
  const urls = page.dataset.helperUrls?.split(" ").filter(Boolean) ?? [];
  if (urls.length && isHelper() && window.opener) {
    opener.postMessage({ urls, then }, location.origin);
    await sleep(visitLimitMs(page)); // In case the status page is no longer there to act on it.
  }
  location.replace(then);
}

// ---- The helper window ----

function openHelper() {
  return window.open("", HELPER_NAME, "popup,width=460,height=420");
}

/** An app may rename the window or sever it from its opener, but this storage stays with it. */
function isHelper() {
  try {
    if (location.hash === HELPER_MARK) sessionStorage.setItem(HELPER_NAME, "yes");
    return sessionStorage.getItem(HELPER_NAME) !== null;
  } catch {
    return location.hash === HELPER_MARK;
  }
}

/** After Reload it is, and sending it off again would lose the answer that it is bringing. */
function isAtWork(helper) {
  try {
    return helper !== null && helper.location.href !== "about:blank";
  } catch {
    return true; // It is at an app.
  }
}

/** Only a click may open a window. The status page finds it again by its name. */
function openHelperOnSubmit(event) {
  const form = event.target;
  if (form.dataset.role !== "start" || !event.submitter || !has(event.submitter, "visits")) return;
  const helper = openHelper();
  form.elements.helper.value = helper ? "1" : "";
  if (helper && !isAtWork(helper)) helper.document.body.textContent = document.title;
}

/**
 * Shows the helper the pages that never send a browser back. Their frames had no cookies, and this
 * visit has. All that can be seen of it is the window passing to another origin.
 */
async function tour(helper, urls) {
  const go = async (url, hasArrived) => {
    helper.location.href = url;
    const deadline = Date.now() + TOUR_STOP_LIMIT_MS;
    while (!helper.closed && !hasArrived() && Date.now() < deadline) await sleep(50);
  };
  for (const url of urls) {
    if (helper.closed) return;
    await go("about:blank", () => !isAtWork(helper));
    await go(url, () => isAtWork(helper));
    await sleep(POLL_MS); // for the page's own script
  }
}

/** Returns a function to call after each refresh, which tells whether the visits are over. */
function steer(page) {
  const helper = openHelper();
  const send = (url = nextUrl(page)) => {
    if (helper && !helper.closed) helper.location.href = url + HELPER_MARK;
    // Blocked, closed, or severed by an app's Cross-Origin-Opener-Policy: use this window.
    else location.assign(url);
  };
  let progress = page.dataset.progress;
  let movedAt = Date.now();
  if (has(page, "visitsDue") && !isAtWork(helper)) send();

  let touringUntil = 0;
  addEventListener("message", async ({ source, origin, data }) => {
    if (source !== helper || origin !== location.origin) return;
    touringUntil = Infinity;
    await tour(helper, data.urls);
    send(data.then);
    [movedAt, touringUntil] = [Date.now(), Date.now() + TOUR_STOP_LIMIT_MS];
  });

  return () => {
    if (Date.now() < touringUntil && !has(page, "complete")) return false;
    if (!has(page, "visitsDue") && !has(page, "away")) {
      helper?.close();
      return true;
    }
    if (page.dataset.progress !== progress) {
      [progress, movedAt] = [page.dataset.progress, Date.now()];
    } else if (Date.now() - movedAt > visitLimitMs(page) + POLL_MS) {
      movedAt = Date.now();
      send(); // It is stuck on an app's page.
    }
    return false;
  };
}

// ---- The status page ----

/** Replaces only what has changed, so that a screen reader announces only that, and focus stays. */
async function refresh(page) {
  const response = await fetch(page.dataset.path + location.search, { cache: "no-store" });
  const latest = new DOMParser().parseFromString(await response.text(), "text/html");
  const fresh = latest.querySelector('[data-role="status"]');
  if (!fresh) return;
  latest.querySelectorAll("noscript").forEach((element) => element.remove());
  for (const name of Object.keys(page.dataset)) delete page.dataset[name];
  Object.assign(page.dataset, fresh.dataset);
  for (const part of fresh.querySelectorAll("[data-live]")) {
    const shown = page.querySelector(`[data-live="${part.dataset.live}"]`);
    if (shown && !shown.isEqualNode(part)) shown.replaceWith(part);
  }
  document.title = latest.title;
}

async function showStatus(page) {
  if (isHelper()) return window.close();
  page.querySelectorAll("noscript").forEach((element) => element.remove());
  let visitsAreOver = has(page, "steering") ? steer(page) : null;

  for (;;) {
    if (visitsAreOver?.()) {
      visitsAreOver = null;
      history.replaceState(null, "", page.dataset.path); // Reload must not open a window.
    }
    const way = page.querySelector("a[data-continue]");
    if (way && has(page, "complete")) return location.replace(way.href);
    if (has(page, "settled") && !visitsAreOver) return;
    await sleep(visitsAreOver || performance.now() < 20000 ? POLL_MS : SLOW_POLL_MS);
    await refresh(page).catch(() => {}); // The server may be restarting.
  }
}

isHelper();
document.addEventListener("submit", openHelperOnSubmit);
for (const page of document.querySelectorAll("[data-role]")) {
  ({ progress, handover, frames: waitForFrames, status: showStatus })[page.dataset.role]?.(page);
}
