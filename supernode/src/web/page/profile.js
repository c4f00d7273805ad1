// Editing a member's roles and attributes. Only what is touched is sent.

import { Failure, get, post } from "./api.js";
import { h } from "./dom.js";
import { typedList } from "./format.js";
import {
  button,
  chips,
  dialog,
  facts,
  field,
  form,
  hint,
  input,
  notice,
  refresh,
  row,
  submit,
  toast,
  toastDone,
  warnAfter,
} from "./widgets.js";

/** @typedef {SupernodeApi["ShownProfile"]} Profile */
/** @typedef {{ name: string, type: string, text: string }} Value One row of the editor. */

const TYPES = { text: "Text", number: "Number", boolean: "True or false" };
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;

/** @param {string} text */
const likelyType = (text) => (/^(true|false)$/.test(text) ? "boolean" : NUMBER.test(text) ? "number" : "text");

/** @param {Value} value */
function asJson({ name, type, text }) {
  if (type === "text") return JSON.stringify(text);
  if (likelyType(text.trim()) === type) return text.trim();
  throw new Error(
    `\`${name}\` must be ${type === "number" ? "a number" : "true or false"}, or else have the type Text`,
  );
}

/** @param {Profile} profile */
const valuesOf = ({ attrs }) => attrs.flatMap(({ name, values }) => values.map((value) => ({ name, ...value })));

/**
 * The amendment that leads from `before` to what has been typed.
 * @param {Profile} before
 * @param {string[]} roles
 * @param {Value[]} values
 */
function difference(before, roles, values) {
  /** @type {(all: Value[], name: string) => string[]} */
  const spelt = (all, name) => all.filter((it) => it.name === name).map(asJson);
  const [earlier, names] = [valuesOf(before), new Set(values.map(({ name }) => name))];
  const attrs = [...names].flatMap((name) => {
    const now = spelt(values, name);
    if (String(now) === String(spelt(earlier, name))) return [];
    const isSet = now.length > 1 || before.attrs.some((it) => it.name === name && it.set);
    return [`${name}:=${isSet ? `[${now}]` : now}`];
  });
  return {
    attrs,
    unset: [...new Set(earlier.map(({ name }) => name))].filter((name) => !names.has(name)),
    roles: roles.filter((role) => !before.roles.includes(role)),
    drop_roles: before.roles.filter((role) => !roles.includes(role)),
  };
}

/**
 * @param {Value | null} value A new row's type follows what is typed, until one is chosen.
 * @param {() => void} remove
 */
function valueRow(value, remove) {
  const name = input({ value: value?.name, required: true, placeholder: "Name", "aria-label": "Attribute" });
  const text = input({ value: value?.text, placeholder: "Value" });
  const options = Object.entries(TYPES).map(([it, label]) =>
    h("option", { value: it, selected: it === value?.type }, label),
  );
  const type = h("select", {}, options);
  const drop = button("Remove", remove);
  const label = () => {
    const of = name.value.trim() || "the new attribute";
    [text.ariaLabel, type.ariaLabel, drop.ariaLabel] = [`Value of ${of}`, `Type of ${of}`, `Remove ${of}`];
  };
  let [isTypeChosen, isEdited] = [value !== null, value === null];
  name.addEventListener("input", label);
  type.addEventListener("change", () => {
    isTypeChosen = true;
  });
  text.addEventListener("input", () => {
    isEdited = true;
    if (!isTypeChosen) type.value = likelyType(text.value);
  });
  label();
  return {
    element: h("div", { class: "attribute" }, name, text, type, drop),
    focus: () => name.focus(),
    // An input drops line breaks, which a value that nobody edited must keep.
    read: () => ({ name: name.value.trim(), type: type.value, text: value && !isEdited ? value.text : text.value }),
  };
}

/** @param {Profile} profile */
function attributeEditor(profile) {
  /** @type {Set<ReturnType<typeof valueRow>>} */
  const rows = new Set();
  const list = h("div", { class: "attributes" });
  /** @param {Value | null} value */
  const add = (value) => {
    const added = valueRow(value, () => {
      rows.delete(added);
      added.element.remove();
      more.focus();
    });
    rows.add(added);
    list.append(added.element);
    return added;
  };
  const more = button("Add an attribute", () => add(null).focus());
  valuesOf(profile).forEach(add);
  return {
    element: h("fieldset", {}, h("legend", {}, "Attributes"), list, row(more, hint("Rows of one name make a set."))),
    values: () => [...rows].map(({ read }) => read()),
  };
}

/** @param {Profile} now */
const overtaken = (now) => [
  notice("warn", `someone has changed ${now.member} meanwhile, so nothing is saved. Save again to add your changes.`),
  facts([
    ["Roles now", chips(now.roles) || "None"],
    ["Attributes now", chips(valuesOf(now).map(({ name, text }) => `${name}=${text}`)) || "None"],
  ]),
];

/** @param {Profile} profile */
function edit(profile) {
  const { member } = profile;
  const roles = input({ value: profile.roles.join(", ") });
  const attributes = attributeEditor(profile);
  let base = profile.revision;
  dialog(`Edit ${member}`, (close) =>
    form(
      async () => {
        const change = difference(profile, typedList(roles.value.normalize()), attributes.values());
        if (Object.values(change).every((part) => part.length === 0)) return close();
        try {
          /** @type {SupernodeApi["Amended"]} */
          const amended = await post("/amend", { member, base, ...change });
          close();
          toastDone(amended);
          warnAfter(`${member} is saved, but check this`, amended.warnings ?? []);
          refresh();
        } catch (error) {
          if (!(error instanceof Failure && error.kind === "conflict")) throw error;
          /** @type {Profile} */
          const now = await get("/profile", { member });
          base = now.revision;
          return overtaken(now);
        }
      },
      field("Roles", roles, "Such as researcher, staff. The network policy may add others."),
      attributes.element,
      hint("Saving gives the member a new credential, and stops transfers that it no longer permits."),
      row(button("Cancel", close), submit("Save")),
    ),
  );
}

/** @param {string} member */
export const askToEdit = (member) => get("/profile", { member }).then(edit, (error) => toast("bad", error.message));
