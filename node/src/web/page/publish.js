// Publishing a file or a folder that is dropped anywhere on the page, or chosen.

import { get } from "./api.js";
import { fill, h } from "./dom.js";
import { policyEditor, STARTERS } from "./editor.js";
import { count, oneLine, size, splitItem, typedList } from "./format.js";
import { folderLink } from "./names.js";
import { pickedFile, pickedFolder } from "./picked.js";
import { Publication, warningsAbout } from "./publication.js";
import { link } from "./shell.js";
import {
  button,
  card,
  checkbox,
  failure,
  field,
  form,
  hint,
  input,
  notice,
  row,
  submit,
  toast,
  warnAfter,
} from "./widgets.js";

/** @typedef {import("./picked.js").Picked} Picked */

// These outlast the view, so that a look at another one stops no upload and loses nothing typed.
const words = h("div", { role: "status" });
const rest = h("div", { class: "outcome" });
/** Aborted when what was picked is given up. */
let picking = new AbortController();
let isSending = false;

window.addEventListener("beforeunload", (event) => isSending && event.preventDefault());
window.addEventListener("pagehide", startAfresh);

function startAfresh() {
  picking.abort();
  picking = new AbortController();
  fill(words, h("strong", {}, "Drop a file or a folder here"));
  fill(rest);
}
startAfresh();

/** A choice of who may get the item, with the policy that it stands for. */
function audienceChooser() {
  const editor = policyEditor({ label: "Policy", item: "a new item" });
  const written = h("div", { hidden: true }, editor.element);
  const choices = [{ label: "As its last version, or else as this node’s policy says", text: "" }, ...STARTERS];
  const select = h(
    "select",
    {},
    choices.map(({ label }) => h("option", {}, label)),
    h("option", {}, "As written below"),
  );
  written.addEventListener("input", () => {
    select.selectedIndex = choices.length;
  });
  select.addEventListener("change", () => {
    written.hidden = select.selectedIndex === 0;
    editor.setText(choices[select.selectedIndex]?.text ?? editor.text());
  });
  return {
    content: [field("Who may get it", select, "With no policy anywhere, only you can, until you share it."), written],
    policy: () => (written.hidden ? null : editor.text()),
  };
}

/**
 * @param {NodeApi["Held"]} held
 * @param {string} name
 */
const namesakeIn = ({ items }, name) => items.find(({ item, own }) => own && splitItem(item).path === name.normalize());

/**
 * Says so if the name is taken, since the file would then be shared on that item's terms.
 * @param {HTMLInputElement} name
 * @param {HTMLInputElement} indexed It follows that item, until it is set by hand.
 */
function namesakeWarning(name, indexed) {
  const element = h("div", { class: "outcome", "aria-live": "polite" });
  const held = get("/items").catch(() => ({ items: [] }));
  const check = async () => {
    const taken = namesakeIn(await held, name.value);
    indexed.defaultChecked = taken?.index_files ?? false;
    fill(element, taken && notice("plain", `you have an item of this name, so this becomes its next version`));
  };
  name.addEventListener("input", check);
  void check();
  return element;
}

/** It is shown only on a node that has schemas. */
function schemaChooser() {
  const select = h("select");
  const element = h(
    "div",
    { hidden: true },
    field("Schema", select, "It must be valid, and the schema’s policy covers it."),
  );
  /** @param {NodeApi["Schemas"]} registered */
  const offer = ({ schemas }) => {
    const options = schemas.map(({ schema }) => h("option", {}, schema));
    fill(select, h("option", { value: "" }, "As its last version, or else none"), options);
    element.hidden = schemas.length === 0;
  };
  get("/schemas").then(offer, (error) => toast("warn", error.message));
  return { element, chosen: () => select.value || null };
}

/** @param {() => void} cancel */
function progressPanel(cancel) {
  const bar = h("progress", { "aria-label": "Progress" });
  const extent = h("p", { class: "hint grow", "aria-live": "off" }, "Starting…");
  /** @type {import("./publication.js").OnStage} */
  const onStage = (stage, { done, total }) => {
    bar.value = done / Math.max(total, 1);
    fill(extent, `${stage}: ${size(done)} of ${size(total)}`);
  };
  return { content: [bar, row(extent, button("Cancel", cancel))], onStage };
}

/** @param {NodeApi["Published"]} published */
function announce(published) {
  const { item, version, files, excluded } = published;
  const ignored = excluded ? `, without ${count(excluded, "path")} that \`.pheraignore\` names` : "";
  toast("good", `published ${item}, version ${version}${ignored}`);
  const warn = () => warnAfter("Published, but check this", warningsAbout(published));
  if (rest.isConnected) {
    location.hash = files === null ? link("items", { item }) : folderLink(item);
    // After the view has taken the keyboard, so that it returns there.
    window.addEventListener("hashchange", warn, { once: true });
  } else warn();
  startAfresh();
}

/**
 * Runs a publication with its progress in sight, and gives what there is to say if it did not happen.
 * @param {Publication} publication
 * @param {{ name: string }} request
 * @param {(content: import("./dom.js").Content) => void} say
 */
async function follow(publication, request, say) {
  const [stop, before] = [new AbortController(), document.activeElement];
  const { content, onStage } = progressPanel(() => {
    stop.abort();
    if (before instanceof HTMLElement) before.focus();
  });
  say(content);
  content[1]?.scrollIntoView({ block: "nearest" });
  isSending = true;
  try {
    const replaces = namesakeIn(await get("/items"), request.name) !== undefined;
    const published = await publication.publish(request, { replaces, onStage, signal: stop.signal });
    if (published) announce(published);
    return null;
  } catch (error) {
    if (!stop.signal.aborted) {
      if (!rest.isConnected) toast("bad", `${request.name} was not published; the Publish view says why`);
      throw error;
    }
    publication.discard();
    return notice("plain", "cancelled. If it was already stored, it is under My items.");
  } finally {
    isSending = false;
  }
}

/** @param {Publication} publication */
function details(publication) {
  const { picked } = publication;
  const name = input({ value: picked.name, required: true });
  const [attrs, dataset] = [input(), input()];
  const schema = picked.entries ? null : schemaChooser();
  const indexed = checkbox(
    "Let readers search for its files by name",
    "Your supernode, and those of its replicas, then see the names. Only those who may open the folder find them.",
  );
  const audience = audienceChooser();
  const request = () => ({
    name: name.value,
    attrs: attrs.value.trim() ? typedList(attrs.value) : null,
    dataset: dataset.value.trim() || null,
    schema: schema?.chosen(),
    policy: audience.policy(),
    index_files: picked.entries && indexed.box.checked,
  });
  return form(
    (say) => follow(publication, request(), say),
    field("Name", name, "Slashes group items, as in reports/q3.csv."),
    namesakeWarning(name, indexed.box),
    row(
      field("Attributes", attrs, "For searches and policies, such as year=2026, topic=climate"),
      field("Dataset", dataset, "Only if it belongs behind a Chinese wall."),
    ),
    schema?.element ?? indexed.element,
    audience.content,
    row(submit("Publish")),
  );
}

/** @param {Picked} picked */
function summary({ name, size: bytes, entries }) {
  const files = entries ? `${count(entries.filter((it) => it.file).length, "file")}, ` : "";
  return [
    h("strong", {}, h("bdi", {}, oneLine(name) || "A new folder")),
    hint(`${files}${size(bytes)}. Drop or choose another to replace it.`),
  ];
}

/** @param {(watcher: import("./picked.js").Watcher) => Picked | Promise<Picked>} read */
export async function pick(read) {
  if (isSending) return toast("warn", "wait for the upload that is running, or cancel it");
  startAfresh();
  location.hash = link("publish");
  const { signal } = picking;
  const counted = h("p", { class: "hint", "aria-live": "off" });
  fill(words, h("strong", {}, "Reading the folder…"), counted);
  fill(rest, row(button("Cancel", startAfresh)));
  try {
    const picked = await read({ signal, onCount: (names) => fill(counted, `${count(names, "name")} so far`) });
    signal.throwIfAborted();
    const publication = new Publication(picked);
    signal.addEventListener("abort", () => publication.discard());
    fill(words, summary(picked));
    fill(rest, details(publication));
    rest.querySelector("input")?.focus();
  } catch (error) {
    if (signal.aborted) return;
    startAfresh();
    fill(rest, failure(error));
  }
}

/**
 * @param {string} label
 * @param {boolean} isForFolder
 */
function picker(label, isForFolder) {
  const chooser = h("input", { type: "file", class: "unseen", webkitdirectory: isForFolder });
  chooser.addEventListener("change", () => {
    const files = [...(chooser.files ?? [])];
    const [first] = files;
    if (first) void pick(() => (isForFolder ? pickedFolder(files) : pickedFile(first)));
    // So that the same one can be chosen again.
    chooser.value = "";
  });
  return h("label", { class: "button" }, chooser, label);
}

/** @type {import("./shell.js").View} */
export const publish = {
  name: "publish",
  title: "Publish",
  lead: "This node keeps its own copy, and nobody gets it unless your policy says so.",
  icon: "M12 16V4M7 9l5-5 5 5M4 16v3a1 1 0 0 0 1 1h14a1 1 0 0 0 1-1v-3",
  render: () =>
    card(
      "",
      h("div", { class: "drop" }, words, row(picker("Choose a file", false), picker("Choose a folder", true))),
      rest,
    ),
};
