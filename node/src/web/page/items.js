// The items that this node has published or hosts.

import { accessTo, reachOfMember } from "./access.js";
import { get, post } from "./api.js";
import { h } from "./dom.js";
import { download } from "./downloads.js";
import { count, pairs, size, splitItem } from "./format.js";
import { FOLDER_ICON, folderLink, named, namedItem } from "./names.js";
import { askToPlace, replicasOf } from "./placing.js";
import { readersOf } from "./readers.js";
import { askToShare } from "./sharing.js";
import { link } from "./shell.js";
import { badge, button, card, chips, confirmFirst, empty, hint, live, paged, row, table, when } from "./widgets.js";

/** @typedef {NodeApi["HeldItem"]} Held */

/** @param {Held} held */
function ownRow(held) {
  const { item, folder } = held;
  const [{ path }, details] = [splitItem(item), link("items", { item })];
  return [
    named(path, { folder, href: folder ? folderLink(item) : details }),
    chips(pairs(held.attrs)),
    held.version,
    h("span", { class: "figure" }, size(held.size)),
    held.damaged ? badge("bad", "damaged here") : badge("plain", held.wanted ? `${held.wanted} wanted` : "none"),
    [
      button("Share", () => askToShare(item), { "aria-label": `Share ${path}` }),
      h("a", { class: "button", href: details, "aria-label": `Details of ${path}` }, "Details"),
    ],
  ];
}

/** @param {Held} held */
const hostedRow = (held) => [namedItem(held), held.version, h("span", { class: "figure" }, size(held.size))];

/** @param {NodeApi["Held"]} held */
function overview({ items }) {
  const [own, hosted] = [items.filter((it) => it.own), items.filter((it) => !it.own)];
  return [
    card(
      "Published",
      own.length > 0
        ? paged(["Item", "Attributes", "Version", "Size", "Replicas", ""], own, ownRow)
        : empty(
            "You have published nothing yet",
            "Drop a file or a folder anywhere on this page, or ",
            h("a", { href: link("publish") }, "choose one"),
            ".",
          ),
    ),
    card(
      "Hosted for others",
      hosted.length > 0
        ? paged(["Item", "Version", "Size"], hosted, hostedRow)
        : empty(
            "This node holds no replicas",
            "It stores for others only what ",
            h("a", { href: link("policy") }, "its policy"),
            " allows.",
          ),
    ),
  ];
}

/** @param {string} item */
const askToRemove = (item) =>
  confirmFirst(
    {
      title: `Remove ${splitItem(item).path}?`,
      consequence: "Every version is deleted, here and at its replicas. Readers keep what they have already got.",
      verb: "Remove",
    },
    async () => {
      const done = await post("/remove", { item });
      location.hash = link("items");
      return done;
    },
  );

/** @param {Held | undefined} held */
function summary(held) {
  if (!held) return card("", empty("You have no such item", "It may have been removed."));
  const { item } = held;
  return card(
    "",
    row(
      h(
        "div",
        { class: "grow" },
        h("h2", {}, splitItem(item).path),
        hint(`${size(held.size)}, ${count(held.versions.length, "version")} kept `, chips(pairs(held.attrs))),
      ),
      button("Share", () => askToShare(item), { class: "primary" }),
      held.folder && h("a", { class: "button", href: folderLink(item) }, "Open"),
      button("Place replicas", () => askToPlace(item, held.wanted)),
      h("a", { class: "button", href: link("policy", { item }) }, "Edit policy"),
      button("Remove", () => askToRemove(item), { class: "danger" }),
    ),
  );
}

/** @param {[NodeApi["Versions"], Held | undefined]} kept */
const versions = ([{ item, versions }, held]) =>
  table(
    ["Version", "Size", "Published", ""],
    versions
      .toReversed()
      .map(({ version, writer, published, size: bytes }) => [
        h("span", {}, version, writer !== splitItem(item).owner && hint(`by ${writer}`)),
        h("span", { class: "figure" }, size(bytes)),
        when(published),
        [
          held?.folder &&
            h(
              "a",
              { class: "button", href: folderLink(item, { version }), "aria-label": `Open version ${version}` },
              "Open",
            ),
          button("Download", () => download(item, { version }), { "aria-label": `Download version ${version}` }),
        ],
      ]),
  );

/** @param {string} item */
function detail(item) {
  const find = async () => {
    /** @type {NodeApi["Held"]} */
    const held = await get("/items");
    return held.items.find((it) => it.own && it.item === item);
  };
  return [
    h("p", {}, h("a", { href: link("items") }, "← All items")),
    live(find, summary, 10),
    h(
      "div",
      { class: "columns" },
      card("Replicas", replicasOf(item)),
      card(
        "Versions",
        live(() => Promise.all([get("/versions", { item }), find()]), versions, 10),
      ),
    ),
    card("Who has access", accessTo(item)),
    card("Who has read it", readersOf(item)),
  ];
}

/** @type {import("./shell.js").View} */
export const items = {
  name: "items",
  title: "My items",
  lead: "What you have published, whom you share it with, and who has read it.",
  icon: FOLDER_ICON,
  render(query) {
    const item = query.get("item");
    if (item) return detail(item);
    return [live(() => get("/items"), overview, 5), card("What can a member reach?", reachOfMember())];
  },
};
