// The frame around a page's views: navigation, the daemon's state, and logging in.

import { adoptSession, Failure, get } from "./api.js";
import { fill, h, svg } from "./dom.js";
import { badge, card, code, hint, notice, toasts } from "./widgets.js";

/** @typedef {import("./dom.js").Content} Content */
/**
 * @typedef {object} View
 * @property {string} name Its address is `#/name`.
 * @property {string} title
 * @property {string} lead One sentence under the title.
 * @property {string} [icon] A path, drawn with strokes in a square of 24. Without one it has no tab.
 * @property {(query: URLSearchParams) => { under: string, title: string, lead: string }} [place] For a view
 *   with no tab: the view that it belongs under, and its heading.
 * @property {(query: URLSearchParams) => Content} render
 */
/** @typedef {{ member: string, network: string | null, warnings: string[] }} Status */

const STATUS_MILLISECONDS = 3000;

let member = "";

/** The member whose page this is. It is known before any view is drawn. */
export const ownName = () => member;

/**
 * The address of a view.
 * @param {string} name
 * @param {Record<string, string>} [query]
 */
export const link = (name, query) => `#/${name}${query ? `?${new URLSearchParams(query)}` : ""}`;

/** @param {string} program */
const loggedOut = (program) =>
  h(
    "main",
    { class: "gate" },
    h("img", { src: "/page/icon.svg", alt: "", width: 48, height: 48 }),
    h("h1", {}, "Log in to phera"),
    card(
      "",
      h("p", {}, "Run ", code(`${program} status`), " on this machine, and open the link that it prints."),
      hint("A login lasts until the daemon stops."),
    ),
  );

/**
 * @param {View[]} views
 * @param {HTMLElement} main
 * @param {HTMLElement} nav
 */
function showView(views, main, nav) {
  const [name, query] = location.hash.slice(2).split("?");
  const view = views.find((it) => it.name === name) ?? views[0];
  if (!view) return "";
  const parameters = new URLSearchParams(query);
  const { under, title, lead } = view.place?.(parameters) ?? { under: view.name, ...view };
  for (const tab of nav.querySelectorAll("a")) tab.ariaCurrent = tab.hash === link(under) ? "page" : null;
  const heading = h("div", { class: "heading" }, h("h1", { tabindex: -1 }, title), hint(lead));
  fill(main, heading, view.render(parameters));
  return title;
}

/**
 * @param {object} page
 * @param {string} page.program
 * @param {View[]} page.views
 * @param {Content} [page.tray] What stays on the screen from view to view.
 */
export function start({ program, views, tray }) {
  adoptSession();
  /** @param {View} view */
  const tab = ({ name, title, icon }) =>
    h(
      "a",
      { href: link(name) },
      svg("svg", { viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: icon })),
      title,
    );
  const nav = h("nav", { "aria-label": "Views" }, views.filter((it) => it.icon).map(tab));
  const identity = h("div", { class: "identity" });
  const alerts = h("div", { class: "stack alerts" });
  const content = h("div", { class: "stack" });
  const focusTitle = () => content.querySelector("h1")?.focus();
  const frame = [
    h("button", { class: "skip", onclick: focusTitle }, "Skip to the content"),
    h("header", {}, h("div", { class: "brand" }, h("img", { src: "/page/icon.svg", alt: "" }), "phera"), identity, nav),
    h("main", {}, alerts, content),
    h("aside", { class: "corner", "aria-label": "Activity" }, toasts, tray),
  ];
  let shown = "";
  const route = () => {
    document.title = `${showView(views, content, nav)} · ${member} · phera`;
  };

  /** @param {Status} status */
  const showStatus = (status) => {
    const health = status.warnings.length ? badge("warn", "needs attention") : badge("good", "online");
    fill(identity, h("strong", {}, status.member), h("span", { class: "hint" }, status.network), health);
    fill(
      alerts,
      status.warnings.map((warning) => notice("warn", warning)),
    );
    if (content.isConnected) return;
    member = status.member;
    fill(document.body, frame);
    route();
  };
  /** @param {unknown} error */
  const showTrouble = (error) => {
    if (!content.isConnected || (error instanceof Failure && error.kind === "logged-out")) {
      return fill(document.body, loggedOut(program));
    }
    identity.querySelector(".badge")?.replaceWith(badge("bad", "offline"));
    const advice = `start it with \`${program} run --detach\`, and open the link that \`${program} status\` prints`;
    fill(alerts, notice("bad", `the daemon does not answer, so what is shown may be old; ${advice}`));
  };
  const watch = async () => {
    /** @type {Status | Error} */
    const outcome = await get("/status").catch((error) => error);
    const look = String(outcome instanceof Error ? outcome : outcome.warnings);
    if (look !== shown || !member) {
      if (outcome instanceof Error) showTrouble(outcome);
      else showStatus(outcome);
    }
    shown = look;
    setTimeout(watch, STATUS_MILLISECONDS);
  };

  window.addEventListener("hashchange", () => {
    if (!content.isConnected) return;
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    route();
    focusTitle();
  });
  void watch();
}
