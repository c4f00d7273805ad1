// The items that a search finds, a page at a time.

import { get } from "./api.js";
import { fill, h } from "./dom.js";
import { download } from "./downloads.js";
import { count, oneLine, pairs, size } from "./format.js";
import { folderLink, lastPart, namedItem } from "./names.js";
import { button, card, chips, failure, hint, notice, row, silence, table } from "./widgets.js";

const PAGE = 100;

/** @typedef {{ word: string[], where: string | null, role: string[] }} Search */

/**
 * Each leads to its folder, narrowed to its name.
 * @param {NodeApi["FoundItem"]} found
 * @param {string[]} role
 */
function matchingFiles({ item, paths, more_paths, uncounted }, role) {
  /** @param {string} path */
  const entry = (path) => {
    const href = folderLink(item, { path: path.split("/").slice(0, -1).join("/"), find: lastPart(path), role });
    return h("li", {}, h("a", { href }, h("bdi", { class: "name" }, oneLine(path))));
  };
  const rest = `${uncounted ? "at least " : ""}${count(more_paths, "more file")}; add a word to narrow it`;
  const more = more_paths > 0 && h("li", { class: "hint" }, rest);
  return (
    (paths.length > 0 || more) &&
    h("ul", { class: "matches", "aria-label": "Files that match" }, paths.map(entry), more)
  );
}

/**
 * @param {NodeApi["FoundItem"]} found
 * @param {string[]} role
 */
const resultRow = (found, role) => [
  namedItem(found, role, matchingFiles(found, role)),
  chips(pairs(found.attrs)),
  h("span", { class: "figure" }, size(found.size)),
  h("span", { class: "figure", title: found.hosts.join(", ") }, count(found.hosts.length, "host")),
  button("Download", () => download(found.item, { role }), { "aria-label": `Download ${found.item}` }),
];

/**
 * Each search has its own element, so a slow earlier answer cannot replace this one's.
 * @param {Search} search
 * @param {Node} ifNone
 */
export function resultsOf(search, ifNone) {
  const element = h("div", { class: "stack" }, h("p", { class: "loading" }, "Searching…"));
  /** @param {NodeApi["FoundItem"][]} earlier The pages so far. */
  const show = async (earlier) => {
    /** @type {NodeApi["Found"] | Error} */
    const found = await get("/search", { ...search, limit: PAGE, after: earlier.at(-1)?.item }).catch((error) => error);
    if (found instanceof Error) return fill(element, failure(found));
    const all = [...earlier, ...found.items];
    const more = async () => {
      await show(all);
      element.querySelectorAll("button")[all.length]?.focus();
    };
    const rows = all.map((it) => resultRow(it, search.role));
    const listed = [
      table(["Item", "Attributes", "Size", "Held at", ""], rows),
      row(hint(count(all.length, "item"), found.next && " so far"), found.next && button("Show more", more)),
    ];
    const outdated = `this may be incomplete: ${found.outdated.join(", ")} cannot match a word’s beginning or show matching files until upgraded`;
    const cutShort = "this may be incomplete: there were too many file names to check; use fewer or rarer words";
    fill(
      element,
      silence(found.silent),
      found.outdated.length > 0 && notice("warn", outdated),
      found.cut_short && notice("warn", cutShort),
      found.hint && notice("plain", found.hint),
      card("", all.length === 0 ? ifNone : listed),
    );
  };
  void show([]);
  return element;
}
