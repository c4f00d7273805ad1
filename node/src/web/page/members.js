// A field that suggests the network's members as a name is typed. It is ARIA's editable combobox.

import { get } from "./api.js";
import { fill, h } from "./dom.js";
import { count } from "./format.js";
import { field, input } from "./widgets.js";

const MOST_SUGGESTED = 8;
const PAUSE_MILLISECONDS = 120;

/** @param {string} word */
async function namesLike(word) {
  /** @type {NodeApi["FoundMembers"]} */
  const found = await get("/members", { word, limit: MOST_SUGGESTED });
  const whole = found.organisations.slice(0, MOST_SUGGESTED / 2).map((org) => `@${org}`);
  return word.startsWith("@") ? [...whole, ...found.members] : [...found.members, ...whole];
}

/** @param {string} label */
export function memberChooser(label) {
  const box = input({
    role: "combobox",
    "aria-autocomplete": "list",
    "aria-expanded": "false",
    placeholder: "A member or an organisation",
    required: true,
  });
  const element = field(label, box);
  const list = h("div", { id: `${box.id}-list`, role: "listbox", "aria-label": "Suggestions", tabindex: -1 });
  const said = h("p", { class: "unseen", role: "status" });
  /** @type {string[]} */
  let names = [];
  let [active, turn, timer] = [-1, 0, 0];

  /** @param {number} at None is active at -1. */
  const activate = (at) => {
    active = at;
    for (const [it, option] of [...list.children].entries()) option.ariaSelected = String(it === at);
    const option = list.children[at];
    option?.scrollIntoView({ block: "nearest" });
    if (option) box.setAttribute("aria-activedescendant", option.id);
    else box.removeAttribute("aria-activedescendant");
  };
  /** @param {string[]} offered */
  const offer = (offered) => {
    names = offered;
    /** @type {(name: string, at: number) => Node} */
    const option = (name, at) =>
      h(
        "div",
        { id: `${list.id}-${at}`, role: "option", onclick: () => choose(name) },
        h("bdi", {}, name),
        name.startsWith("@") && h("span", { class: "hint" }, ` everyone at ${name.slice(1)}`),
      );
    fill(list, names.map(option));
    list.hidden = names.length === 0;
    box.ariaExpanded = String(!list.hidden);
    activate(-1);
  };
  const close = () => {
    turn++;
    clearTimeout(timer);
    offer([]);
  };
  /** @param {string} name */
  const choose = (name) => {
    box.value = name;
    close();
  };
  const look = async () => {
    const mine = ++turn;
    // Without suggestions a name can still be typed, and is checked when it is sent.
    const found = await namesLike(box.value.trim()).catch(() => null);
    if (mine !== turn) return;
    offer(found ?? []);
    fill(said, found ? count(found.length, "suggestion") : "Names cannot be looked up now");
  };
  /** @param {KeyboardEvent} event */
  const onKey = (event) => {
    const chosen = names[active];
    if (event.isComposing) return;
    if (event.key === "ArrowDown" && list.hidden) void look();
    else if (event.key === "ArrowDown") activate((active + 1) % names.length);
    else if (event.key === "ArrowUp" && !list.hidden) activate((active > 0 ? active : names.length) - 1);
    else if (event.key === "Escape" && !list.hidden) close();
    else if (event.key === "Enter" && chosen) choose(chosen);
    else {
      // These go on to send the form, or to leave the field.
      if (event.key === "Enter" || event.key === "Tab") choose(chosen ?? box.value);
      return;
    }
    event.preventDefault();
  };

  box.setAttribute("aria-controls", list.id);
  box.addEventListener("keydown", onKey);
  box.addEventListener("blur", close);
  box.addEventListener("click", look);
  box.addEventListener("input", () => {
    activate(-1);
    clearTimeout(timer);
    timer = window.setTimeout(look, PAUSE_MILLISECONDS);
  });
  // The keyboard stays in the field while an option is clicked.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  element.classList.add("combobox");
  element.append(list, said);
  close();
  return { element, box };
}
