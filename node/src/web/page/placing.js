// An item's replicas, and changing how many the network keeps.

import { get, post } from "./api.js";
import { fill, h } from "./dom.js";
import { count } from "./format.js";
import {
  badge,
  button,
  dialog,
  empty,
  failure,
  field,
  form,
  hint,
  input,
  live,
  notice,
  prose,
  refresh,
  row,
  silence,
  submit,
  table,
  toast,
} from "./widgets.js";

/** @typedef {NodeApi["Replicas"]} Replicas */

/**
 * @param {string[]} hosts
 * @param {import("./widgets.js").Tone} tone
 * @param {string} state
 */
const hostRows = (hosts, tone, state) => hosts.map((host) => [host, badge(tone, state)]);

/** @param {Replicas} plan */
function preview(plan) {
  const passed = plan.passed_over.map(({ host, reason }) => [
    host,
    h("div", {}, badge("plain", "passed over"), hint(prose(reason))),
  ]);
  const rows = [...hostRows(plan.hosts, "good", "would hold it"), ...passed];
  return [
    silence(plan.silent),
    plan.short &&
      notice("warn", `only ${plan.hosts.length} of ${count(plan.wanted, "replica")} can be placed now: ${plan.short}`),
    rows.length > 0 && table(["Host", "Outcome"], rows),
    plan.more_passed_over > 0 && hint(`And ${plan.more_passed_over} more are passed over.`),
  ];
}

/**
 * @param {string} item
 * @param {number} wanted
 */
export function askToPlace(item, wanted) {
  const replicas = input({ type: "number", min: 0, max: 64, value: wanted || 2, required: true });
  const spread = input();
  const audience = input();
  const shown = h("div", { class: "stack", "aria-live": "polite" }, h("p", { class: "loading" }, "Looking for hosts…"));
  const spec = () => ({
    item,
    replicas: replicas.valueAsNumber,
    spread: spread.value.trim() || null,
    audience: audience.value.split(";").filter((reader) => reader.trim()),
  });
  let turn = 0;
  const look = async () => {
    if (!replicas.validity.valid) return;
    const mine = ++turn;
    const content = await post("/place", { ...spec(), dry_run: true }).then(preview, failure);
    if (mine === turn) fill(shown, content);
  };
  /** @type {number | undefined} */
  let timer;
  const oninput = () => {
    clearTimeout(timer);
    timer = window.setTimeout(look, 250);
  };
  dialog("Place replicas", (close) =>
    form(
      async (say) => {
        const bar = h("progress", { "aria-label": "Copying" });
        say(bar);
        /** @param {import("./api.js").Progress} progress */
        const onProgress = ({ done, total }) => {
          bar.value = done / Math.max(total, 1);
        };
        /** @type {Replicas} */
        const placed = await post("/place", spec(), { onProgress });
        const has = `${item} has ${placed.hosts.length} of ${count(placed.wanted, "replica")}`;
        close();
        toast(placed.short ? "warn" : "good", placed.short ? `${has}; the network keeps trying` : has);
        refresh();
      },
      h(
        "div",
        { class: "stack", oninput },
        row(
          field("Replicas", replicas, "Besides your own copy."),
          field("Spread over", spread, "An attribute, such as country"),
        ),
        field("Hosts must serve", audience, "Typical readers, such as org=vu,role=researcher; org=unimi"),
      ),
      shown,
      hint("This replaces the item’s number of replicas, its spread and its readers."),
      row(button("Cancel", close), submit("Place")),
    ),
  );
  void look();
}

/** @param {Replicas} now */
function present(now) {
  const staying = now.hosts.filter((host) => !now.leaving.includes(host));
  const rows = [
    ...hostRows(staying, "good", "holds it"),
    ...hostRows(now.copying, "plain", "copying"),
    ...hostRows(now.leaving, "plain", "leaving"),
    ...hostRows(now.offline, "warn", "offline"),
  ];
  return [
    silence(now.silent),
    now.short && notice("warn", `it has ${now.hosts.length} of ${count(now.wanted, "replica")}: ${now.short}`),
    rows.length > 0
      ? table(["Host", "State"], rows)
      : !now.short && empty("Only this node has it", "With replicas, it can be had while this node is off."),
  ];
}

/** @param {string} item */
export const replicasOf = (item) => live(() => get("/replicas", { item }), present);
