// OpenID Connect Session Management §3.2. It asks the server, where the specification's example
// reads a cookie: a frame gets none in a browser that blocks third-party cookies.
"use strict";

addEventListener("message", async ({ data, origin, source }) => {
  const [clientId, state] = String(data).split(" ");
  const query = new URLSearchParams({ client_id: clientId, state: state ?? "", origin });
  const response = await fetch(`${location.pathname}/status?${query}`).catch(() => null);
  source.postMessage(response?.ok ? await response.json() : "error", origin);
});
