// The network at a glance.

import { get } from "./api.js";
import { h } from "./dom.js";
import { picture } from "./picture.js";
import { badge, card, chips, figures, hint, live, prose, row, table, when } from "./widgets.js";

/** @param {SupernodeApi["SupernodeRow"]} supernode */
function supernodeRow({ member, status, cause, release, voter, vouches_for, expires }) {
  const tone = status === "up" ? "good" : status === "retired" ? "plain" : "bad";
  return [
    h("strong", {}, member),
    h("div", {}, badge(tone, status), cause && hint(prose(cause))),
    release ?? "Unknown",
    voter ? "Votes" : "Does not vote",
    chips(vouches_for),
    when(expires),
  ];
}

/** @param {[SupernodeApi["Status"], SupernodeApi["Members"]]} network */
function glance([status, { members }]) {
  const inService = status.supernodes.filter((it) => !["retired", "revoked"].includes(it.status));
  const up = inService.filter((it) => it.status === "up").length;
  return [
    figures([
      ["Supernodes up", `${up} of ${inService.length}`, up < inService.length ? "bad" : undefined],
      ["Nodes here", status.nodes],
      ["Items here", status.items],
      ["Under repair", status.items_under_repair, status.items_under_repair ? "warn" : undefined],
      [
        "Queries",
        Object.values(status.queries)
          .reduce((sum, it) => sum + it)
          .toLocaleString("en"),
      ],
    ]),
    card(
      "",
      picture(status.member, status.supernodes, members),
      row(
        badge("good", "online here"),
        badge("warn", "offline"),
        badge("plain", "at another supernode"),
        hint("Large circles are supernodes, and a ring marks a voter."),
      ),
    ),
    card(
      "Supernodes",
      table(
        ["Supernode", "Status", "Release", "Ledger", "Vouches for", "Certificate ends"],
        status.supernodes.map(supernodeRow),
      ),
      hint(`This supernode runs phera ${status.release}, with ${status.features?.join(", ")}.`),
    ),
  ];
}

/** @type {import("./shell.js").View} */
export const overview = {
  name: "overview",
  title: "Overview",
  lead: "The overlay as this supernode sees it, live.",
  icon: "M12 3a2.5 2.5 0 1 0 0 5 2.5 2.5 0 0 0 0-5zM5 16a2.5 2.5 0 1 0 0 5 2.5 2.5 0 0 0 0-5zM19 16a2.5 2.5 0 1 0 0 5 2.5 2.5 0 0 0 0-5zM10.8 7.7l-4.6 8.6M13.2 7.7l4.6 8.6M7.5 18.5h9",
  render: () => live(() => Promise.all([get("/status"), get("/members")]), glance, 2),
};
