// The audit trail, and the uses of cards that no loan accounts for.

import { get } from "./api.js";
import { fill, h } from "./dom.js";
import { count, size } from "./format.js";
import {
  badge,
  card,
  empty,
  exactly,
  field,
  form,
  hint,
  input,
  itemName,
  live,
  notice,
  paged,
  prose,
  row,
  silence,
  submit,
} from "./widgets.js";

/** @typedef {SupernodeApi["ShownEvent"]} Event */

const SHOWN = 200;
const AGES = { "24h": "The last day", "7d": "The last week", "30d": "The last month", "": "All time" };
const TROUBLES = {
  unassigned: "Lent to nobody",
  ambiguous: "Lent to several members",
  invalid: "Used while suspended",
};
/** @type {Record<Event["kind"], string>} */
const OUTCOMES = {
  decision: "permitted",
  grant: "granted",
  transfer: "began",
  end: "ended",
  stop: "stopped",
  admin: "done",
  gap: "gap",
};

/** @param {Event} event */
function outcome({ kind, decision }) {
  if (kind === "stop" || kind === "gap") return badge("warn", OUTCOMES[kind]);
  return decision === "deny" ? badge("bad", "refused") : badge(kind === "admin" ? "plain" : "good", OUTCOMES[kind]);
}

/** @param {Event} event */
function eventRow(event) {
  const notes = [
    event.card && `card ${event.card}`,
    event.offline && "offline",
    event.bytes && size(event.bytes),
    event.detail,
  ];
  const said = notes.filter(Boolean).join("; ");
  return [
    exactly(event.time),
    event.subject,
    h("div", { class: "free" }, event.action, " ", event.item && h("bdi", {}, event.item), said && hint(said)),
    outcome(event),
    event.host ?? event.recorder,
  ];
}

/** @param {SupernodeApi["Listing"]} listing */
const events = ({ events, omitted, silent }) => [
  silence(silent),
  events.length === 0
    ? empty("No event matches", "Try a longer time, or fewer filters.")
    : paged(["When", "Who", "Did", "Outcome", "At"], events.toReversed(), eventRow),
  omitted > 0 &&
    hint(
      prose(`${count(omitted, "older event")} matched too. \`phera-supernode audit --format csv\` exports them all.`),
    ),
];

/** @param {SupernodeApi["Reconciliation"]} reconciled */
const incidents = ({ incidents, attributed, silent }) => [
  silence(silent),
  incidents.length === 0
    ? empty(
        "No incidents",
        attributed.length
          ? `${count(attributed.length, "use")} of a card, each under one valid loan.`
          : "No card was used in this time.",
      )
    : paged(["When", "Card", "Trouble", "Item", "At"], incidents.toReversed(), (it) => [
        exactly(it.time),
        it.card,
        h(
          "div",
          {},
          badge("bad", it.kind),
          hint(TROUBLES[it.kind], it.members.length > 0 && `: ${it.members.join(", ")}`),
        ),
        it.item && itemName(it.item),
        it.host,
      ]),
];

async function verify() {
  /** @type {SupernodeApi["Verdict"]} */
  const { intact, records, faults, warnings } = await get("/audit/verify");
  return [
    intact && notice("good", `this supernode’s trail is intact, in all ${count(records, "record")}`),
    faults.map((fault) => notice("bad", fault.message)),
    warnings.map((warning) => notice("warn", warning)),
  ];
}

/** @type {import("./shell.js").View} */
export const audit = {
  name: "audit",
  title: "Audit",
  lead: "What was asked, granted, moved and changed, from every supernode in reach.",
  icon: "M6 3h9l4 4v14H6zM9 12h7M9 16h7M9 8h3",
  render() {
    const [member, item] = [
      input({ placeholder: "name@organisation" }),
      input({ placeholder: "name@organisation/item" }),
    ];
    const since = h(
      "select",
      {},
      Object.entries(AGES).map(([value, label]) => h("option", { value, selected: value === "7d" }, label)),
    );
    const results = h("div", { class: "stack" });
    const show = async () => {
      const span = { since: since.value || null };
      const filter = { ...span, member: member.value.trim() || null, item: item.value.trim() || null, limit: SHOWN };
      fill(
        results,
        card(
          "Incidents",
          live(() => get("/audit/reconcile", span), incidents, 30),
        ),
        card(
          "Events",
          live(() => get("/audit", filter), events, 15),
        ),
      );
    };
    since.addEventListener("change", show);
    void show();
    return [
      card(
        "",
        form(show, row(field("Member", member), field("Item", item), field("Time", since)), row(submit("Show"))),
      ),
      results,
      card(
        "Integrity",
        form(verify, hint("Looks for an altered, dropped or truncated record."), row(submit("Verify the trail", ""))),
      ),
    ];
  },
};
