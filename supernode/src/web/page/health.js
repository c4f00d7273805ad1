// The ledger, the items short of replicas, and what `doctor` finds.

import { get } from "./api.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { card, checkup, chips, empty, facts, itemName, live, paged, prose } from "./widgets.js";

/** @param {SupernodeApi["LedgerReport"]} ledger */
function ledger({ leader, voters, rows, log_entries }) {
  const spare = Math.floor((voters.length - 1) / 2);
  return facts([
    ["Leader", leader],
    ["Voters", chips(voters)],
    ["Survives", spare ? `The loss of ${count(spare, "voter")}` : "No loss of a voter; three voters survive one"],
    ["Holds", `${count(rows, "row")}, and ${count(log_entries, "change")} in its log`],
  ]);
}

/** @param {SupernodeApi["Shortfalls"]} shortfalls */
const repairs = ({ items }) =>
  items.length === 0
    ? empty("No item is short of replicas", "Each supernode lists the items that it looks after.")
    : paged(["Item", "Replicas", "Offline", "Because"], items, (it) => [
        itemName(it.item),
        `${it.hosts.length} of ${it.wanted}`,
        chips(it.offline),
        h("span", {}, prose(it.reason)),
      ]);

/** @type {import("./shell.js").View} */
export const health = {
  name: "health",
  title: "Health",
  lead: "The ledger, the replicas and this machine.",
  icon: "M3 12h4l3-8 4 16 3-8h4",
  render: () => [
    card(
      "Ledger",
      live(() => get("/ledger"), ledger),
    ),
    card(
      "Short of replicas",
      live(() => get("/repairs"), repairs),
    ),
    card(
      "Checks",
      live(() => get("/doctor"), checkup, 30),
    ),
  ],
};
