// The node itself, and its health.

import { get } from "./api.js";
import { pairs, size } from "./format.js";
import { card, checkup, chips, code, facts, figures, live, when } from "./widgets.js";

/** @param {NodeApi["Status"]} status */
const about = (status) => [
  figures([
    ["Published", status.items],
    ["Hosted for others", status.replicas],
    ["Room for more", size(status.free)],
    ["Sending now", status.sending],
  ]),
  card(
    "As others see you",
    facts([
      ["Member", status.member],
      ["Roles", chips(status.roles)],
      ["Attributes", chips(pairs(status.attrs))],
      ["Supernode", status.supernode ?? "None in reach"],
      ["Credential", ["Renews by itself; this one ends ", when(status.credential_expires)]],
      ["Key", code(status.key)],
    ]),
  ),
  card(
    "Release",
    facts([
      ["This node", `phera ${status.release}`],
      ["Features", chips(status.features ?? [])],
      ["Its supernode", status.supernode_release ? `phera ${status.supernode_release}` : "Unknown"],
    ]),
  ),
];

/** @type {import("./shell.js").View} */
export const node = {
  name: "node",
  title: "This node",
  lead: "Who you are on the network, and whether all is well.",
  icon: "M3 12h4l3-8 4 16 3-8h4",
  render: () => [
    live(() => get("/status"), about),
    card(
      "Health",
      live(() => get("/doctor"), checkup, 30),
    ),
  ],
};
