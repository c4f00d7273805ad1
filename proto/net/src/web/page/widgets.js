// The parts that views are made of.

import { Failure } from "./api.js";
import { fill, focusTwin, h, refill } from "./dom.js";
import { fromNow, sentence, splitItem } from "./format.js";

/** @typedef {import("./dom.js").Content} Content */
/** @typedef {"good" | "warn" | "bad" | "plain"} Tone */

const PAGE_ROWS = 200;
const TOAST_MILLISECONDS = 6000;

/**
 * @param {string} title
 * @param {...Content} content
 */
export const card = (title, ...content) => h("section", { class: "card" }, title && h("h2", {}, title), ...content);

/** @param {...Content} content */
export const row = (...content) => h("div", { class: "row" }, ...content);

/** @param {...Content} content */
export const hint = (...content) => h("p", { class: "hint" }, ...content);

/** @param {string} text */
export const code = (text) => h("code", {}, text);

/**
 * @param {Tone} tone
 * @param {string} text
 */
export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);

/** @param {readonly string[]} texts */
export const chips = (texts) =>
  texts.length > 0 &&
  h(
    "span",
    { class: "chips" },
    texts.map((text) => h("bdi", { class: "chip" }, text)),
  );

/** @param {string} time */
export const when = (time) => h("time", { datetime: time, title: time }, fromNow(time));

/**
 * To the second, in the browser's own zone.
 * @param {string} time
 */
export function exactly(time) {
  const at = new Date(time);
  const day = h("span", { class: "hint" }, at.toLocaleDateString([], { dateStyle: "medium" }));
  return h("time", { datetime: time, title: time, class: "exact" }, at.toLocaleTimeString(), " ", day);
}

/** @param {string} item */
export function itemName(item) {
  const { owner, path } = splitItem(item);
  return h("span", { class: "item" }, h("bdi", {}, path), h("bdi", { class: "hint" }, owner));
}

/**
 * @param {string} title
 * @param {...Content} advice
 */
export const empty = (title, ...advice) => h("div", { class: "empty" }, h("strong", {}, title), hint(...advice));

/**
 * A message, in which the daemons' `backticks` mark code.
 * @param {string} message
 */
export const prose = (message) =>
  sentence(message)
    .split("`")
    .map((part, at) => (at % 2 ? code(part) : part));

/**
 * @param {Tone} tone
 * @param {string} message
 */
export const notice = (tone, message) =>
  h(
    "p",
    { class: `notice ${tone}${message.includes("\n") ? " excerpt" : ""}`, role: tone === "bad" ? "alert" : "status" },
    prose(message),
  );

/** @param {string[]} supernodes Those whose answers are missing. */
export const silence = (supernodes) =>
  supernodes.length > 0 && notice("warn", `this may be incomplete: ${supernodes.join(", ")} did not answer`);

/** @param {unknown} error */
export const failure = (error) => notice("bad", error instanceof Error ? error.message : String(error));

/** @param {[string, Content][]} entries */
export const facts = (entries) =>
  h(
    "dl",
    { class: "facts" },
    entries.filter(([, value]) => value).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );

/** @param {[string, string | number, Tone?][]} entries */
export const figures = (entries) =>
  h(
    "dl",
    { class: "figures" },
    entries.map(([name, value, tone]) => h("div", { class: tone }, h("dt", {}, name), h("dd", {}, value))),
  );

/**
 * On a narrow screen each row becomes a block. A column with no heading holds buttons.
 * @param {string[]} headings
 * @param {Content[][]} rows
 */
export function table(headings, rows) {
  /** @param {string} heading */
  const head = (heading) => h("th", { scope: "col" }, heading || h("span", { class: "unseen" }, "Actions"));
  /** @type {(content: Content, column: number) => Node} */
  const cell = (content, column) =>
    h("td", headings[column] ? { "data-label": headings[column] } : { class: "actions" }, content);
  return h(
    "table",
    { class: "list" },
    h("thead", {}, h("tr", {}, headings.map(head))),
    h(
      "tbody",
      {},
      rows.map((cells) => h("tr", {}, cells.map(cell))),
    ),
  );
}

/**
 * A table that draws its rows a page at a time, since a node may hold many thousands.
 * @template T
 * @param {string[]} headings
 * @param {T[]} all
 * @param {(entry: T) => Content[]} cells
 */
export function paged(headings, all, cells) {
  const element = h("div", { class: "stack" });
  /** @param {number} most */
  const show = (most) => {
    const more = button("Show more", () => show(most + PAGE_ROWS));
    refill(element, [
      table(headings, all.slice(0, most).map(cells)),
      all.length > most && row(hint(`${most.toLocaleString("en")} of ${all.length.toLocaleString("en")}`), more),
    ]);
  };
  show(PAGE_ROWS);
  return element;
}

let lastId = 0;

/**
 * @param {string} label
 * @param {HTMLElement} control
 * @param {string} [help]
 */
export function field(label, control, help) {
  control.id ||= `field-${++lastId}`;
  if (help) control.setAttribute("aria-describedby", `${control.id}-help`);
  return h(
    "div",
    { class: "field" },
    h("label", { for: control.id }, label),
    control,
    help && h("small", { id: `${control.id}-help`, class: "hint" }, help),
  );
}

/** @param {import("./dom.js").Attributes} attributes */
export const input = (attributes = {}) =>
  h("input", { type: "text", autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });

/**
 * @param {string} label
 * @param {string} [help]
 */
export function checkbox(label, help) {
  const box = h("input", { type: "checkbox" });
  const element = field(label, box, help);
  element.classList.add("check");
  return { element, box };
}

/**
 * @param {string} label
 * @param {(event: MouseEvent) => unknown} onclick
 * @param {import("./dom.js").Attributes} attributes
 */
export const button = (label, onclick, attributes = {}) =>
  h("button", { type: "button", onclick, ...attributes }, label);

/**
 * @param {string} label
 * @param {string} kind
 */
export const submit = (label, kind = "primary") => h("button", { type: "submit", class: kind }, label);

/**
 * A form that shows what `act` returns, or why it failed, and is not sent twice at once.
 * @param {(say: (content: Content) => void) => Promise<Content | void>} act
 * @param {...Content} content
 */
export function form(act, ...content) {
  const outcome = h("div", { class: "outcome", "aria-live": "polite" });
  const element = h("form", {}, ...content, outcome);
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    fill(outcome, (await act((said) => fill(outcome, said)).catch(failure)) ?? "");
    element.ariaBusy = null;
    if (outcome.hasChildNodes()) outcome.scrollIntoView({ block: "nearest" });
  });
  return element;
}

/**
 * Opens a modal dialog, which Escape closes. The keyboard then returns to where it was.
 * @param {string} title
 * @param {(close: () => void) => Content} content
 * @returns {Promise<unknown>} It settles once the dialog has closed.
 */
export function dialog(title, content) {
  const id = `dialog-${++lastId}`;
  const element = h("dialog", { "aria-labelledby": id });
  const opener = document.activeElement;
  const close = () => {
    if (!element.isConnected) return;
    element.close();
    element.remove();
    // What is `live` may have drawn the opener afresh meanwhile.
    if (opener && document.activeElement === document.body) focusTwin(document.body, opener);
  };
  element.addEventListener("close", close);
  fill(element, h("h2", { id }, title), content(close));
  document.body.append(element);
  element.showModal();
  return new Promise((resolve) => element.addEventListener("close", resolve));
}

/**
 * Asks before something that cannot be undone. The keyboard starts on Cancel.
 * @param {{ title: string, consequence: string, verb: string }} words
 * @param {() => Promise<{ done: string, unreached: string[] }>} act
 */
export function confirmFirst({ title, consequence, verb }, act) {
  dialog(title, (close) =>
    form(
      async () => {
        const done = await act();
        close();
        toastDone(done);
      },
      h("p", {}, consequence),
      row(button("Cancel", close), submit(verb, "danger")),
    ),
  );
}

/**
 * Shows what went amiss in something that is done. Unlike a toast, it stays until it has been read.
 * @param {string} title
 * @param {string[]} warnings
 */
export function warnAfter(title, warnings) {
  if (warnings.length === 0) return;
  dialog(title, (close) =>
    form(
      async () => close(),
      warnings.map((warning) => notice("warn", warning)),
      row(submit("Close")),
    ),
  );
}

export const toasts = h("div", { class: "toasts", "aria-live": "polite" });

/**
 * @param {Tone} tone
 * @param {string} message
 */
export function toast(tone, message) {
  const element = notice(tone, message);
  toasts.append(element);
  setTimeout(() => element.remove(), TOAST_MILLISECONDS);
}

/** @param {{ done: string, unreached: string[] }} report */
export function toastDone({ done, unreached }) {
  if (unreached.length === 0) toast("good", done);
  else toast("warn", `${done}; ${unreached.join(", ")} could not be told, and will catch up before serving again`);
}

/** @type {Set<() => void>} */
const refreshers = new Set();

/** Has everything on the page that is `live` load again now. */
export function refresh() {
  for (const refresher of refreshers) refresher();
}

/**
 * Shows what `load` gives, and keeps it fresh for as long as it is on the page.
 * @template T
 * @param {() => Promise<T>} load
 * @param {(data: T) => Content} render
 * @param {number} seconds How long to wait between loads.
 */
export function live(load, render, seconds = 3) {
  const element = h("div", { class: "stack" }, h("p", { class: "loading" }, "Loading…"));
  let shown = "";
  let turn = 0;
  /** @type {number | undefined} */
  let timer;
  /** @type {(look: string, content: () => Content) => void} */
  const show = (look, content) => {
    if (look !== shown) refill(element, content());
    shown = look;
  };
  const again = () => {
    clearTimeout(timer);
    if (!element.isConnected) refreshers.delete(again);
    else if (document.hidden) timer = window.setTimeout(again, 1000);
    else void update();
  };
  const update = async () => {
    const mine = ++turn;
    try {
      const data = await load();
      // Relative times change by the minute.
      if (mine === turn) show(JSON.stringify([data, new Date().getMinutes()]), () => render(data));
    } catch (error) {
      // The shell reports a daemon that has gone, and what it last said is still worth reading.
      const isGone = error instanceof Failure && error.kind === "unreachable" && shown;
      if (mine === turn && !isGone) show(String(error), () => failure(error));
    }
    if (mine === turn) timer = window.setTimeout(again, seconds * 1000);
  };
  refreshers.add(again);
  void update();
  return element;
}

/** @param {{ checks: { check: string, status: string, found: string, advice: string | null }[] }} diagnosis */
export function checkup({ checks }) {
  /** @type {Record<string, Tone>} */
  const tones = { ok: "good", warning: "warn", failed: "bad" };
  return table(
    ["Check", "Result", "Found"],
    checks.map(({ check, status, found, advice }) => [
      sentence(`${check} `),
      badge(tones[status] ?? "plain", status),
      h("div", { class: "free" }, prose(found), advice && h("p", { class: "advice" }, prose(advice))),
    ]),
  );
}
