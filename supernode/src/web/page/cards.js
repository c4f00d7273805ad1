// Cards: who has each, lending, and taking back.

import { get, post } from "./api.js";
import { h } from "./dom.js";
import {
  badge,
  button,
  card,
  chips,
  code,
  confirmFirst,
  dialog,
  empty,
  field,
  form,
  hint,
  input,
  live,
  paged,
  refresh,
  row,
  submit,
  toast,
  toastDone,
  when,
} from "./widgets.js";

/** @typedef {SupernodeApi["CardRow"]} Card */

/** @type {Record<Card["state"], import("./widgets.js").Tone>} */
const TONES = { ready: "plain", lent: "good", suspended: "warn", lost: "bad", retired: "plain" };

/**
 * Makes a change, and words it with all that the linked rules made follow.
 * @param {string} event
 * @param {{ card: string, to?: string }} change
 */
async function report(event, change) {
  /** @type {SupernodeApi["CardChanged"]} */
  const changed = await post(`/cards/${event}`, change).finally(refresh);
  const parts = [
    changed.state ? `${changed.card} is ${changed.state}` : "nothing changed",
    ...changed.other_cards.map((other) => `${other.card} is ${other.state}`),
    ...changed.suspended.map((member) => `the credential of ${member} is suspended`),
    ...changed.restored.map((member) => `the credential of ${member} works again`),
  ];
  return { done: `card ${parts.join("; ")}`, unreached: changed.unreached };
}

/** @param {string} name */
async function askToLend(name) {
  /** @type {SupernodeApi["Members"]} */
  const { members } = await get("/members");
  const current = members.filter(({ status }) => !["invited", "revoked"].includes(status));
  const to = input({ required: true, list: "borrowers", placeholder: "name@organisation" });
  dialog(`Lend ${name}`, (close) =>
    form(
      async () => {
        toastDone(await report("lend", { card: name, to: to.value.trim() }));
        close();
      },
      field("To", to, "By default, lending a spare suspends the member’s own credential until it is back."),
      h(
        "datalist",
        { id: "borrowers" },
        current.map(({ member }) => h("option", { value: member })),
      ),
      row(button("Cancel", close), submit("Lend")),
    ),
  );
}

/** @param {SupernodeApi["Loans"]} history */
const loans = ({ loans }) =>
  loans.length === 0
    ? empty("It has never been lent")
    : paged(["Member", "From", "Until"], loans.toReversed(), ({ member, begin, end, valid }) => [
        h("span", {}, member, " ", !valid && badge("warn", "suspended")),
        when(begin),
        end ? when(end) : "Now",
      ]);

/**
 * @param {string} name
 * @param {Card["state"]} state
 */
function showDetails(name, state) {
  dialog(name, (close) => {
    /** @type {(event: string, verb: string) => Node} */
    const forGood = (event, verb) =>
      button(
        verb,
        () => {
          close();
          const words = { title: `${verb}: ${name}?`, consequence: "It never works again.", verb };
          confirmFirst(words, () => report(event, { card: name }));
        },
        { class: "danger" },
      );
    const suspend = () => {
      close();
      act("suspend", name);
    };
    const isOver = state === "lost" || state === "retired";
    return [
      live(() => get("/cards/history", { card: name }), loans),
      row(
        button("Close", close),
        (state === "ready" || state === "lent") && button("Suspend", suspend),
        !isOver && forGood("lost", "Report lost"),
        state !== "retired" && forGood("retire", "Retire"),
      ),
    ];
  });
}

/** @type {(event: string, name: string) => void} */
const act = (event, name) => void report(event, { card: name }).then(toastDone, (error) => toast("bad", error.message));

/**
 * @param {Card} it
 * @param {string} org This supernode's, which the ids of its own cards leave out.
 */
function cardRow({ card: id, kind, state, roles, member }, org) {
  const name = id.includes("@") ? id : `${id}@${org}`;
  /** @type {(label: string, onclick: () => unknown) => Node} */
  const action = (label, onclick) => button(label, onclick, { "aria-label": `${label} ${id}` });
  return [
    h("div", {}, h("strong", {}, id), hint(kind)),
    badge(TONES[state], state),
    member,
    chips(roles),
    [
      state === "ready" && action("Lend", () => askToLend(name)),
      member && state !== "lost" && action("Take back", () => act("return", name)),
      state === "suspended" && action("Resume", () => act("resume", name)),
      action("Manage", () => showDetails(name, state)),
    ],
  ];
}

/** @param {SupernodeApi["SwitchRow"]} it */
function switchRow({ switch: name, on }) {
  const verb = on ? "Turn off" : "Turn on";
  const words = { title: `${verb} ${name}?`, consequence: "This changes what every host allows, at once.", verb };
  const ask = () => confirmFirst(words, () => post("/switches", { switch: name, on: !on }).finally(refresh));
  return [
    name,
    on ? badge("warn", "on") : badge("plain", "off"),
    button(verb, ask, { "aria-label": `${verb} ${name}` }),
  ];
}

const CREATE = "phera-supernode card create spare-1 --role nurse -o spare-1.card --passphrase-file passphrase.txt";

/** @param {[string, SupernodeApi["Cards"], SupernodeApi["Switches"]]} all */
const sections = ([org, { cards }, { switches }]) => [
  card(
    "",
    cards.length === 0
      ? empty("No cards yet", "A card is a file, so it is made on the command line: ", code(CREATE))
      : paged(["Card", "State", "Lent to", "Roles", ""], cards, (it) => cardRow(it, org)),
  ),
  switches.length > 0 && card("Switches", paged(["Switch", "Position", ""], switches, switchRow)),
];

const ownOrganisation = async () => String((await get("/status")).member.split("@")[1]);

/** @type {import("./shell.js").View} */
export const cards = {
  name: "cards",
  title: "Cards",
  lead: "Keys with roles and no person, for spares and visitors.",
  icon: "M3 6a1 1 0 0 1 1-1h16a1 1 0 0 1 1 1v12a1 1 0 0 1-1 1H4a1 1 0 0 1-1-1zM3 10h18M7 15h4",
  render: () => live(() => Promise.all([ownOrganisation(), get("/cards"), get("/switches")]), sections),
};
