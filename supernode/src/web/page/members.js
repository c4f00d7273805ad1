// Members, invitations and revocation.

import { get, post } from "./api.js";
import { h } from "./dom.js";
import { pairs, typedList } from "./format.js";
import { askToEdit } from "./profile.js";
import {
  badge,
  button,
  card,
  chips,
  confirmFirst,
  dialog,
  empty,
  field,
  form,
  hint,
  input,
  live,
  notice,
  paged,
  refresh,
  row,
  submit,
  when,
} from "./widgets.js";

/** @typedef {SupernodeApi["MemberRow"]} Member */

/** @type {Record<string, import("./widgets.js").Tone>} */
const TONES = { online: "good", offline: "warn", expired: "warn", revoked: "bad" };

/** @param {SupernodeApi["Invited"]} invited */
function showTicket({ member, ticket, expires, warnings }) {
  const command = `phera-node join ${ticket}`;
  dialog(`Ticket for ${member}`, (close) =>
    form(
      async () => {
        await navigator.clipboard.writeText(command);
        return hint("Copied.");
      },
      ...warnings.map((warning) => notice("warn", warning)),
      h("p", {}, "Send this command in private. It works once, ends ", when(expires), ", and is not shown again."),
      h("p", { class: "quoted" }, command),
      row(button("Close", close), submit("Copy")),
    ),
  );
}

async function askToInvite() {
  /** @type {SupernodeApi["Status"]} */
  const status = await get("/status");
  const orgs = status.supernodes.find(({ member }) => member === status.member)?.vouches_for ?? [];
  const name = input({ required: true });
  const org = h(
    "select",
    {},
    orgs.map((it) => h("option", { selected: status.member.endsWith(`@${it}`) }, it)),
  );
  const [roles, attrs] = [input(), input()];
  dialog("Invite a member", (close) =>
    form(
      async () => {
        const member = `${name.value.trim()}@${org.value}`;
        const invited = await post("/invite", { member, roles: typedList(roles.value), attrs: typedList(attrs.value) });
        close();
        showTicket(invited);
        refresh();
      },
      row(field("Name", name), field("Organisation", org, "Those that this supernode vouches for.")),
      field("Roles", roles, "Such as researcher, staff"),
      field("Attributes", attrs, "Such as country=IT, clearance=2. Policies take your word for these."),
      row(button("Cancel", close), submit("Make a ticket")),
    ),
  );
}

/**
 * Revoking goes by name, so it also ends every other ticket or key of that name.
 * @param {Member} member
 */
function askToRevoke({ member, status }) {
  const words =
    status === "invited"
      ? {
          title: `Withdraw the invitation of ${member}?`,
          consequence: "Its ticket stops working. If it has just been used, that member is revoked.",
          verb: "Withdraw",
        }
      : {
          title: `Revoke ${member}?`,
          consequence:
            "Its transfers stop, and its items are no longer served. This cannot be undone, though the name can be invited again with a new key.",
          verb: "Revoke",
        };
  confirmFirst(words, () => post("/revoke", { member }).finally(refresh));
}

/** @param {Member} it */
function memberRow(it) {
  const verb = it.status === "invited" ? "Withdraw" : "Revoke";
  const place = it.status === "invited" ? ["Ticket ends ", when(it.expires)] : it.status !== "revoked" && it.supernode;
  return [
    h("strong", {}, it.member),
    badge(TONES[it.status] ?? "plain", it.status),
    place && h("span", {}, place),
    it.release && h("span", { title: it.features?.join(", ") }, it.release),
    chips(it.roles),
    chips(pairs(it.attrs)),
    it.status !== "revoked" && [
      it.status !== "invited" && button("Edit", () => askToEdit(it.member), { "aria-label": `Edit ${it.member}` }),
      button(verb, () => askToRevoke(it), { class: "danger", "aria-label": `${verb} ${it.member}` }),
    ],
  ];
}

/** @type {import("./shell.js").View} */
export const members = {
  name: "members",
  title: "Members",
  lead: "Every node of the network, and the invitations made here.",
  icon: "M9 4a3.5 3.5 0 1 0 0 7 3.5 3.5 0 0 0 0-7zM2.5 20a6.5 6 0 0 1 13 0M16 4.3a3.5 3.5 0 0 1 0 6.4M18.5 14.8a6 6 0 0 1 3 5.2",
  render() {
    const filter = input({
      type: "search",
      "aria-label": "Filter",
      placeholder: "Filter by name, status, role or attribute",
      oninput: refresh,
    });
    const load = async () => {
      /** @type {SupernodeApi["Members"]} */
      const { members } = await get("/members");
      const word = filter.value.trim().toLowerCase();
      /** @param {Member} it */
      const matches = (it) =>
        [it.member, it.status, it.release, ...it.roles, ...pairs(it.attrs)].join(" ").toLowerCase().includes(word);
      return { word, shown: members.filter(matches) };
    };
    /** @param {Awaited<ReturnType<typeof load>>} found */
    const list = ({ word, shown }) => {
      if (shown.length > 0)
        return paged(["Member", "Status", "Supernode", "Release", "Roles", "Attributes", ""], shown, memberRow);
      return word
        ? empty("No member matches", "Try fewer letters.")
        : empty("No members yet", "Invite one, and send it the ticket.");
    };
    return card("", row(filter, button("Invite", askToInvite, { class: "primary" })), live(load, list));
  },
};
