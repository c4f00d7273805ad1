// Looking inside a folder item. Only its listing is fetched, until a file is asked for.

import { post } from "./api.js";
import { fill, h } from "./dom.js";
import { download } from "./downloads.js";
import { count, oneLine, size, splitItem, typedList } from "./format.js";
import { folderLink, isOwn, lastPart, named, requestFor } from "./names.js";
import { askToShare } from "./sharing.js";
import { link } from "./shell.js";
import { shownTerms, termsBehind } from "./terms.js";
import { button, card, empty, failure, form, input, paged, row, submit } from "./widgets.js";

/** @typedef {import("./names.js").Place} Place */
/** @typedef {NodeApi["ListedEntry"] & { name: string }} Entry */
/** @typedef {{ item: string, place: Place, version?: number, role: string[] }} Visit */

const SLASH = "2f";
const byName = new Intl.Collator([], { numeric: true }).compare;
const dates = new Intl.DateTimeFormat([], { dateStyle: "medium", timeStyle: "short" });
/** @param {Entry} entry */
const timeOf = (entry) => Date.parse(entry.modified ?? "");

/** Each is applied to entries that are in order of name. @type {Record<string, (a: Entry, b: Entry) => number>} */
const ORDERS = {
  "By name": () => 0,
  "Newest first": (a, b) => timeOf(b) - timeOf(a),
  "Largest first": (a, b) => b.size - a.size,
};

/**
 * @param {URLSearchParams} query
 * @returns {Visit}
 */
const visitOf = (query) => ({
  item: query.get("item") ?? "",
  place: { path: query.get("path") ?? "", path_bytes: query.get("path_bytes") },
  version: Number(query.get("version")) || undefined,
  role: typedList(query.get("roles") ?? ""),
});

/**
 * The folders on the way to a place, and the place itself.
 * @param {Place} place
 * @returns {Place[]}
 */
function stepsTo({ path, path_bytes }) {
  const names = path ? path.split("/") : [];
  const bytes = path_bytes?.match(/../g)?.join(" ").split(` ${SLASH} `);
  return names.map((_, at) => ({
    path: names.slice(0, at + 1).join("/"),
    path_bytes: bytes
      ?.slice(0, at + 1)
      .join(SLASH)
      .replaceAll(" ", ""),
  }));
}

/** @param {Visit} visit */
function breadcrumbs({ item, place, version, role }) {
  const [view, title] = isOwn(item) ? ["items", "My items"] : ["shared", "Shared with me"];
  const steps = [{ path: "" }, ...stepsTo(place)];
  /** @type {(step: Place, at: number) => Node} */
  const crumb = (step, at) => {
    const name = h("bdi", { class: "name" }, oneLine(lastPart(step.path) || splitItem(item).path));
    const href = folderLink(item, { ...step, version, role });
    return h("li", {}, h("a", { href, "aria-current": at === steps.length - 1 && "location" }, name));
  };
  const start = h("li", {}, h("a", { href: link(view) }, title));
  return h("nav", { class: "crumbs grow", "aria-label": "Breadcrumbs" }, h("ol", {}, start, steps.map(crumb)));
}

/**
 * @param {Visit} visit
 * @param {number} listed What is downloaded is the version that is on the screen.
 * @param {Entry} entry
 */
function entryRow({ item, version, role }, listed, entry) {
  const place = { path: entry.path, path_bytes: entry.path_bytes };
  const folder = entry.kind === "folder";
  const time = timeOf(entry);
  return [
    named(entry.name, { folder, href: folder && folderLink(item, { ...place, version, role }) }),
    h("span", { class: "figure" }, size(entry.size)),
    !Number.isNaN(time) && h("time", { datetime: entry.modified }, dates.format(time)),
    button("Download", () => download(item, { place, version: listed, role }), {
      "aria-label": `Download ${oneLine(entry.name)}`,
    }),
  ];
}

/** @param {Entry[]} entries */
function extentOf(entries) {
  const folders = entries.filter(({ kind }) => kind === "folder").length;
  const files = entries.length - folders;
  return [folders && count(folders, "folder"), files && count(files, "file")].filter(Boolean).join(" and ") || "None";
}

/**
 * @param {Visit} visit
 * @param {NodeApi["Listed"]} listing
 * @param {string} sought What the filter starts with.
 */
function contents(visit, { version, entries }, sought) {
  if (entries.length === 0) return empty("This folder is empty");
  const all = entries.map((entry) => ({ ...entry, name: lastPart(entry.path) }));
  all.sort((a, b) => Number(b.kind === "folder") - Number(a.kind === "folder") || byName(a.name, b.name));
  const filter = input({ type: "search", value: sought, "aria-label": "Filter", placeholder: "Filter by name" });
  const orders = Object.keys(ORDERS).map((label) => h("option", {}, label));
  const order = h("select", { "aria-label": "Order" }, orders);
  const [list, tally] = [h("div", { class: "files" }), h("p", { class: "hint", role: "status" })];
  /** @param {string} text */
  const loosely = (text) => text.normalize().toLowerCase();
  const show = () => {
    const word = loosely(filter.value);
    const shown = all.filter(({ name }) => !word || loosely(name).includes(word)).sort(ORDERS[order.value]);
    const extent = extentOf(shown);
    fill(tally, word ? `${extent} of ${count(all.length, "name")}` : extent, ` in version ${version}`);
    fill(
      list,
      shown.length > 0
        ? paged(["Name", "Size", "Modified", ""], shown, (entry) => entryRow(visit, version, entry))
        : empty("No name here matches", "Try fewer letters."),
    );
  };
  filter.addEventListener("input", () => {
    const { item, place, ...how } = visit;
    history.replaceState(null, "", folderLink(item, { ...place, ...how, find: filter.value }));
    show();
  });
  order.addEventListener("change", show);
  show();
  return [row(filter, order), list, tally];
}

/**
 * @param {HTMLElement} element
 * @param {Visit} visit
 * @param {string} sought
 * @param {string[]} [accept]
 */
async function load(element, visit, sought, accept) {
  const { item, place, version, role } = visit;
  /** @param {string[]} [names] */
  const again = async (names) => {
    await load(element, visit, sought, names);
    /** @type {HTMLElement | null} */ (element.querySelector("input, button"))?.focus();
  };
  try {
    fill(element, contents(visit, await post("/ls", { item, ...requestFor(place), version, role, accept }), sought));
  } catch (error) {
    const terms = accept ? [] : await termsBehind(error, { item, role });
    fill(
      element,
      terms.length > 0
        ? form(() => again(terms.map(({ name }) => name)), shownTerms(terms), row(submit("Accept and open")))
        : [failure(error), row(button("Try again", () => again(accept)))],
    );
  }
}

/** @type {import("./shell.js").View} */
export const folder = {
  name: "folder",
  title: "Folder",
  lead: "",
  place(query) {
    const { item, place } = visitOf(query);
    const { owner, path } = splitItem(item);
    return {
      under: isOwn(item) ? "items" : "shared",
      title: oneLine(lastPart(place.path) || path),
      lead: isOwn(item) ? "Your folder. To change it, publish it again." : `Published by ${owner}.`,
    };
  },
  render(query) {
    const visit = visitOf(query);
    const { item, place, version, role } = visit;
    const body = h("div", { class: "stack" }, h("p", { class: "loading" }, "Loading…"));
    void load(body, visit, query.get("find") ?? "");
    const isTop = place.path === "";
    return card(
      "",
      row(
        breadcrumbs(visit),
        isOwn(item) && [
          button(isTop ? "Share" : `Share all of ${lastPart(item)}`, () => askToShare(item), { class: "primary" }),
          h("a", { class: "button", href: link("items", { item }) }, "Details"),
        ],
        button("Download folder", () => download(item, { place: isTop ? undefined : place, version, role })),
      ),
      body,
    );
  },
};
