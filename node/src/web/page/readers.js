// Who has read an item, from the audit trails of all its hosts.

import { get } from "./api.js";
import { h } from "./dom.js";
import { count, oneLine, size } from "./format.js";
import { badge, chips, empty, hint, live, paged, silence, when } from "./widgets.js";

const MOST_PARTS = 5;

/** @typedef {{ name: string, last: string, bytes: number, refusals: number, hosts: Set<string>, parts: Set<string> }} Reader */

/**
 * Each reader once, the latest first. A host's copying of a replica is not a reading.
 * @param {NodeApi["ShownEvent"][]} events
 */
function byReader(events) {
  /** @type {Map<string, Reader>} */
  const readers = new Map();
  for (const event of events.toReversed()) {
    const isRefusal = event.kind === "decision";
    if (event.action !== "get" || (isRefusal && event.decision === "permit")) continue;
    const reader = readers.get(event.subject) ?? {
      name: event.subject,
      last: event.time,
      bytes: 0,
      refusals: 0,
      hosts: new Set(),
      parts: new Set(),
    };
    readers.set(reader.name, reader);
    reader.bytes += event.bytes ?? 0;
    if (isRefusal) reader.refusals++;
    else reader.hosts.add(event.host ?? event.recorder);
    const part = [event.path && oneLine(event.path), event.range && `bytes ${event.range}`].filter(Boolean).join(", ");
    if (part && !isRefusal) reader.parts.add(part);
  }
  return [...readers.values()];
}

/** @param {Reader} reader */
const readerRow = ({ name, last, bytes, refusals, hosts, parts }) => [
  h("strong", {}, name),
  h(
    "span",
    {},
    hosts.size > 0 && `${size(bytes)} `,
    refusals > 0 && badge("warn", hosts.size > 0 ? "also refused" : "refused"),
    " ",
    chips([...parts].slice(0, MOST_PARTS)),
    parts.size > MOST_PARTS && ` and ${parts.size - MOST_PARTS} more`,
  ),
  chips([...hosts]),
  when(last),
];

/** @param {NodeApi["Listing"]} listing */
function readers({ events, omitted, silent }) {
  const all = byReader(events);
  return [
    silence(silent),
    all.length > 0
      ? paged(["Reader", "Got", "From", "Last"], all, readerRow)
      : empty(
          "Nobody has read it yet",
          "A reading appears here a few seconds after it begins, whichever host serves it.",
        ),
    omitted > 0 && hint(`This leaves out ${count(omitted, "older event")}.`),
  ];
}

/** @param {string} item */
export const readersOf = (item) =>
  live(() => get("/audit", { item, kind: ["decision", "transfer", "end", "stop"], limit: 10_000 }), readers, 10);
