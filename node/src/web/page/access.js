// Who can reach an item, and what a member can reach.

import { get } from "./api.js";
import { h } from "./dom.js";
import { splitItem } from "./format.js";
import { memberChooser } from "./members.js";
import { warningsOf } from "./opening.js";
import { link, ownName } from "./shell.js";
import { chips, empty, form, hint, live, paged, row, submit } from "./widgets.js";

/** @type {Record<string, string>} */
const ACTIONS = { list: "find", get: "read", put: "write" };

/** @param {NodeApi["Right"]} right */
const rightOf = ({ actions, rule, condition }) =>
  h(
    "div",
    { class: "free" },
    chips(actions.map((action) => ACTIONS[action] ?? action)),
    condition && h("span", { class: "condition" }, ` ${condition}`),
    h("span", { class: "hint rule" }, ` (${rule})`),
  );

/** @param {NodeApi["ItemAccess"]} access */
function readers({ readers, warnings }) {
  /** @param {NodeApi["ReaderRow"]} reader */
  const cells = (reader) => [
    h("strong", {}, reader.member, reader.member === ownName() && " (you)"),
    h("div", { class: "rights" }, reader.rights.map(rightOf)),
  ];
  return [
    warningsOf(warnings),
    readers.length > 0 ? paged(["Member", "May (by which rule)"], readers, cells) : hint("Nobody, not even you."),
  ];
}

/** @param {string} item */
export const accessTo = (item) => live(() => get("/access", { item }), readers, 30);

/** @param {NodeApi["MemberAccess"]} reach */
function reachable({ member, items, warnings }) {
  /** @param {NodeApi["ReachedItem"]} it */
  const cells = (it) => [
    h("a", { href: link("items", { item: it.item }), class: "item" }, splitItem(it.item).path),
    h("div", { class: "rights" }, it.rights.map(rightOf)),
  ];
  return [
    warningsOf(warnings),
    items.length > 0
      ? paged(["Item", "May (by which rule)"], items, cells)
      : empty(`${member} can reach none of your items`),
  ];
}

export function reachOfMember() {
  const { element, box } = memberChooser("Member");
  return form(
    async () => reachable(await get("/access", { member: box.value.trim() })),
    h("div", { class: "with-button" }, row(element, submit("Show", ""))),
  );
}
