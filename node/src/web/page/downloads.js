// Getting items. The node fetches and verifies one first, and only then does the browser save it.

import { post } from "./api.js";
import { fill, h } from "./dom.js";
import { oneLine, size, splitItem } from "./format.js";
import { lastPart, requestFor } from "./names.js";
import { shownTerms, termsBehind } from "./terms.js";
import { button, card, dialog, failure, form, hint, notice, row, submit } from "./widgets.js";

/** A browser opens six connections to a site, and the rest of the page needs some. */
const AT_ONCE = 3;

export const tray = h("div", { class: "tray", "aria-live": "polite" });

let running = 0;
/** @type {(() => void)[]} */
const waiting = [];

/**
 * @template T
 * @param {() => Promise<T>} work
 */
async function inTurn(work) {
  while (running >= AT_ONCE) await new Promise((resolve) => waiting.push(() => resolve(null)));
  running++;
  try {
    return await work();
  } finally {
    running--;
    waiting.shift()?.();
  }
}

window.addEventListener("beforeunload", (event) => running > 0 && event.preventDefault());

/**
 * @param {string} item
 * @param {NodeApi["TermsOfUse"][]} terms
 * @param {() => void} onAccept
 */
function askToAccept(item, terms, onAccept) {
  dialog(`Terms for ${splitItem(item).path}`, (close) =>
    form(
      async () => {
        close();
        onAccept();
      },
      shownTerms(terms),
      row(button("Cancel", close), submit("Accept and download")),
    ),
  );
}

/**
 * @param {string} item
 * @param {{ place?: import("./names.js").Place, version?: number, accept?: string[], role?: string[] }} options
 */
export async function download(item, options = {}) {
  const stop = new AbortController();
  const dismiss = () => {
    stop.abort();
    entry.remove();
  };
  const { place, ...how } = options;
  const path = oneLine(place ? lastPart(place.path) : splitItem(item).path);
  const bar = h("progress", { "aria-label": `Progress of ${path}` });
  const extent = h("p", { class: "hint", "aria-live": "off" }, "Finding a host…");
  const body = h("div", { class: "stack" }, bar, extent);
  const close = button("Cancel", dismiss);
  const entry = card("", row(h("strong", { class: "grow" }, h("bdi", {}, path)), close), body);
  // Or the tray would grow over the buttons of the files that are still to be downloaded.
  for (const earlier of tray.querySelectorAll(".saved:not(:has(.notice))")) earlier.remove();
  tray.append(entry);

  /** @param {import("./api.js").Progress} progress */
  const onProgress = ({ done, total }) => {
    bar.value = done / Math.max(total, 1);
    fill(extent, `${size(done)} of ${size(total)}`);
  };
  try {
    /** @type {NodeApi["Fetched"]} */
    const got = await inTurn(() =>
      post("/get", { item, ...requestFor(place), ...how }, { onProgress, signal: stop.signal }),
    );
    const save = h("a", { href: got.url, download: got.path }, "Save again");
    const from = got.hosts.length > 0 ? ` from ${got.hosts.join(", ")}` : "";
    fill(
      body,
      hint(`Verified ${size(got.size)}${from}. `, save),
      got.view && notice("plain", "this is a view: its owner’s policy leaves parts of it out for you"),
      got.skipped.map((left) => notice("warn", `skipped ${left.path}: ${left.reason}`)),
    );
    save.click();
    entry.classList.add("saved");
  } catch (error) {
    if (stop.signal.aborted) return;
    /** @param {string[]} [accept] */
    const retry = (accept) => {
      dismiss();
      void download(item, { ...options, accept });
    };
    const terms = await termsBehind(error, { item, role: options.role });
    if (terms.length > 0 && !options.accept) {
      dismiss();
      return askToAccept(item, terms, () => retry(terms.map(({ name }) => name)));
    }
    fill(body, failure(error), row(button("Try again", () => retry(options.accept))));
  }
  fill(close, "Close");
}
