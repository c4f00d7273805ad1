// Calls to the daemon. The session key is kept in this origin's storage, never in a cookie, which
// the browser would also send to every other port of this machine.

const PREFIX = "/api/v1";
const SESSION = "session";

/** @typedef {{ label: string, done: number, total: number }} Progress */
/** @typedef {Record<string, string | number | string[] | null | undefined>} Query */

export class Failure extends Error {
  /** @param {{ kind: string, message: string }} error */
  constructor({ kind, message }) {
    super(message);
    this.kind = kind;
  }
}

const unreachable = () =>
  new Failure({ kind: "unreachable", message: "the daemon does not answer; is it still running?" });

/** Takes the key that the login link leaves in the address. An empty one means a wrong link. */
export function adoptSession() {
  const key = location.hash.match(/^#session=(\w*)$/)?.[1];
  if (key === undefined) return;
  if (key) localStorage.setItem(SESSION, key);
  history.replaceState(null, "", "/");
}

const authorization = () => `Bearer ${localStorage.getItem(SESSION) ?? ""}`;

/**
 * @param {string} path
 * @param {RequestInit} request
 */
async function send(path, request) {
  const headers = { ...request.headers, authorization: authorization() };
  const response = await fetch(PREFIX + path, { ...request, headers }).catch((error) => {
    throw request.signal?.aborted ? error : unreachable();
  });
  if (response.ok) return response;
  const { error } = await response.json();
  throw new Failure(response.status === 401 ? { ...error, kind: "logged-out" } : error);
}

/**
 * A whole number that is too long for JavaScript becomes text, and so keeps every digit.
 * @param {string} json
 * @returns {any}
 */
function parse(json) {
  /** @type {(key: string, value: any, context?: { source?: string }) => any} */
  const exact = (_, value, context) =>
    Number.isInteger(value) && !Number.isSafeInteger(value) ? (context?.source ?? value) : value;
  // Looking at every value would take a second for a large folder.
  return JSON.parse(json, /\d{16}/.test(json) ? exact : undefined);
}

/**
 * @param {string} path
 * @param {Query} query
 * @returns {Promise<any>}
 */
export async function get(path, query = {}) {
  const parameters = new URLSearchParams();
  for (const [name, values] of Object.entries(query)) {
    for (const value of [values ?? []].flat()) parameters.append(name, String(value));
  }
  return parse(await (await send(`${path}?${parameters}`, {})).text());
}

/**
 * Aborting `signal` ends the work in the daemon too.
 * @param {string} path
 * @param {object} body
 * @param {{ onProgress?: (progress: Progress) => void, signal?: AbortSignal, keepalive?: boolean }} options
 * @returns {Promise<any>}
 */
export async function post(path, body, { onProgress, signal, keepalive } = {}) {
  const headers = { accept: "application/x-ndjson", "content-type": "application/json" };
  const response = await send(path, { method: "POST", headers, body: JSON.stringify(body), signal, keepalive });
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (;;) {
    const chunk = await reader?.read().catch(() => signal?.throwIfAborted());
    if (!chunk || chunk.done) throw unreachable();
    const lines = chunk.value.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? "";
    for (const line of lines.map(parse)) {
      if (line.error) throw new Failure(line.error);
      if (!line.progress) return line.result;
      onProgress?.(line.progress);
    }
  }
}

/**
 * Sends bytes, which the browser reads from disk as it goes. `fetch` cannot say how far it has come.
 * @param {string} path
 * @param {Blob} bytes
 * @param {{ onProgress: (progress: Progress) => void, signal: AbortSignal }} options
 * @returns {Promise<any>}
 */
export function upload(path, bytes, { onProgress, signal }) {
  signal.throwIfAborted();
  const request = new XMLHttpRequest();
  request.open("POST", PREFIX + path);
  request.setRequestHeader("authorization", authorization());
  request.responseType = "json";
  request.upload.onprogress = ({ loaded }) => onProgress({ label: "reading", done: loaded, total: bytes.size });
  signal.addEventListener("abort", () => request.abort());
  request.send(bytes);
  return new Promise((resolve, reject) => {
    request.onloadend = () => {
      const message =
        "it could not be sent; check that it can be read, that the daemon runs, and that its disk has room";
      if (request.status === 200) resolve(request.response);
      else reject(new Failure(request.response?.error ?? { kind: "unsent", message }));
    };
  });
}
