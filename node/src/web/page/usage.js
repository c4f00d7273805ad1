// Quotas, the member's wall, and the terms that have been accepted.

import { get } from "./api.js";
import { h } from "./dom.js";
import { count, size } from "./format.js";
import { card, chips, code, empty, facts, hint, itemName, live, paged, when } from "./widgets.js";

/** @typedef {NodeApi["Usage"]} Usage */

/**
 * @param {number} used
 * @param {number} limit
 * @param {(amount: number) => string} spell
 */
function gauge(used, limit, spell) {
  const share = limit > 0 ? used / limit : 1;
  const words = `${spell(used)} of ${spell(limit)}`;
  const tone = share >= 1 ? "bad" : share >= 0.8 && "warn";
  return h(
    "div",
    {},
    h("span", { class: "figure" }, words),
    h("progress", { value: share, class: tone, "aria-label": words }),
  );
}

/** @param {Usage["meters"]} meters */
const quotas = (meters) =>
  meters.length === 0
    ? empty(
        "No quota is counting",
        "One appears here when you get an item that has a limit, or someone gets one of yours.",
      )
    : paged(["For", "Limit", "Used", "Resets"], meters, (meter) => [
        meter.item ? itemName(meter.item) : `All items of ${meter.author}`,
        h("div", {}, code(meter.clause), hint(meter.group)),
        gauge(meter.used, meter.limit, meter.unit === "bytes" ? size : (uses) => count(uses, "use")),
        when(meter.until),
      ]);

/** @param {Usage["wall"]} wall */
const wall = ({ granted, denied }) =>
  granted.length + denied.length === 0
    ? empty("No wall stands around you", "Reading from a dataset closes its competitors’ datasets to you.")
    : facts([
        ["You are inside", chips(granted)],
        ["Closed to you", chips(denied) || "Nothing"],
      ]);

/** @param {Usage["accepted"]} accepted */
const terms = (accepted) =>
  accepted.length === 0
    ? empty("No terms have been accepted", "If an item has terms, you are shown them before it downloads.")
    : paged(["Terms", "Accepted by", "When"], accepted, (it) => [
        h("div", {}, it.name, hint(it.author)),
        it.subject,
        when(it.time),
      ]);

/** @param {Usage} usage */
const sections = (usage) => [
  card("Quotas", quotas(usage.meters)),
  h("div", { class: "columns" }, card("Your wall", wall(usage.wall)), card("Terms", terms(usage.accepted))),
  usage.stored.length > 0 &&
    card(
      "Storage",
      paged(["Host", "For", "Used"], usage.stored, ({ host, group, used, limit }) => [
        host,
        group,
        limit === null ? size(used) : gauge(used, limit, size),
      ]),
    ),
  usage.running.length > 0 &&
    card(
      "Running now",
      paged(["Item", "Reader", "Began", "Sent"], usage.running, (it) => [
        itemName(it.item),
        it.subject,
        when(it.since),
        size(it.sent),
      ]),
    ),
  usage.attributes.length > 0 &&
    card(
      "Credit and other counters",
      paged(["Name", "Of", "Kept by", "Value"], usage.attributes, (it) => [it.name, it.of, it.author, it.value]),
    ),
];

/** @type {import("./shell.js").View} */
export const usage = {
  name: "usage",
  title: "Quotas and walls",
  lead: "What you have used under others’ rules, and what they have used under yours.",
  icon: "M4 18a9 9 0 1 1 16 0M12 14l4-5",
  render: () => live(() => get("/usage"), sections, 15),
};
