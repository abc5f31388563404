// Keeps a copy of the app for when there is no connection. The network comes first, so a new export shows at once.

const worker = /** @type {ServiceWorkerGlobalScope} */ (/** @type {unknown} */ (self));
const CACHE = `gaitway ${worker.registration.scope}`;
const PATIENCE_MS = 2500;
const SULK_MS = 15_000; // after the network has hung, the next files do not wait for it again
let hungAt = Number.NEGATIVE_INFINITY;

worker.addEventListener("install", (event) => event.waitUntil(install()));
worker.addEventListener("activate", (event) => event.waitUntil(worker.clients.claim()));
worker.addEventListener("fetch", (event) => {
  const { method, url } = event.request;
  const { scope } = worker.registration;
  if (method === "GET" && url.startsWith(scope) && !url.startsWith(`${scope}api/`)) event.respondWith(answer(event));
});

async function install() {
  /** @type {{ files: string[] }} */
  const { files } = await (await fetch("app.json", { cache: "no-cache" })).json();
  await (await caches.open(CACHE)).addAll(files.map((file) => new Request(file, { cache: "no-cache" })));
  await worker.skipWaiting();
}

/** @param {FetchEvent} event */
async function answer(event) {
  const cache = await caches.open(CACHE);
  const kept = await cache.match(event.request, { ignoreSearch: true });
  const fresh = fetch(event.request, { cache: "no-cache" }).then((response) => {
    if (response.ok) event.waitUntil(cache.put(event.request, response.clone()));
    return response;
  });
  if (!kept) return fresh;
  const usable = fresh.then(
    (response) => (response.ok ? response : kept),
    () => kept,
  );
  event.waitUntil(usable);
  if (event.request.cache === "reload") return usable;
  if (Date.now() - hungAt < SULK_MS) return kept;
  /** @type {Promise<null>} */
  const timeout = new Promise((resolve) => setTimeout(resolve, PATIENCE_MS, null));
  const first = await Promise.race([usable, timeout]);
  if (!first) hungAt = Date.now();
  return first ?? kept;
}
