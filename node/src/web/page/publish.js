// Publishing a file that is dropped anywhere on the page, or chosen.

import { Failure, get, post, upload } from "./api.js";
import { fill, h } from "./dom.js";
import { policyEditor, STARTERS } from "./editor.js";
import { size, splitItem, typedList } from "./format.js";
import { link } from "./shell.js";
import { card, field, form, hint, input, notice, row, submit, toast } from "./widgets.js";

/** @type {File | null} */
let dropped = null;

export function acceptDrops() {
  /** @param {DragEvent} event */
  const holdsFiles = (event) => event.dataTransfer?.types.includes("Files");
  // Left to itself, the browser would leave the page and show the file.
  window.addEventListener("dragover", (event) => {
    if (!holdsFiles(event)) return;
    event.preventDefault();
    document.body.classList.add("dragging");
  });
  window.addEventListener("dragleave", () => document.body.classList.remove("dragging"));
  window.addEventListener("drop", (event) => {
    if (!holdsFiles(event)) return;
    event.preventDefault();
    document.body.classList.remove("dragging");
    const files = event.dataTransfer?.files ?? [];
    if (files.length !== 1 || event.dataTransfer?.items[0]?.webkitGetAsEntry()?.isDirectory) {
      return toast("warn", "drop one file at a time; for a folder, run `phera-node publish FOLDER`");
    }
    dropped = files[0] ?? null;
    if (location.hash === link("publish")) window.dispatchEvent(new HashChangeEvent("hashchange"));
    else location.hash = link("publish");
  });
}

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
    content: [field("Who may get it", select, "With no policy anywhere, only you can."), written],
    policy: () => (written.hidden ? null : editor.text()),
  };
}

/**
 * Says so if the name is taken, since the file would then be shared on that item's terms.
 * @param {HTMLInputElement} name
 */
function namesakeWarning(name) {
  const element = h("div", { class: "outcome", "aria-live": "polite" });
  /** @type {Promise<NodeApi["Held"]>} */
  const held = get("/items").catch(() => ({ items: [] }));
  const check = async () => {
    const taken = (await held).items.find(({ item, own }) => own && splitItem(item).path === name.value.normalize());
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

/** @param {File} file */
function details(file) {
  const name = input({ value: file.name, required: true });
  const attrs = input();
  const dataset = input();
  const schema = schemaChooser();
  const audience = audienceChooser();
  /** Kept after a refusal, so that a corrected form need not send the bytes again. */
  let uploaded = "";
  return form(
    async (say) => {
      const bar = h("progress", { "aria-label": "Progress" });
      say(bar);
      /** @param {import("./api.js").Progress} progress */
      const onProgress = ({ done, total }) => {
        bar.value = done / Math.max(total, 1);
      };
      uploaded ||= (await upload("/uploads", file, onProgress)).upload;
      const request = {
        upload: uploaded,
        name: name.value,
        attrs: attrs.value.trim() ? typedList(attrs.value) : null,
        dataset: dataset.value.trim() || null,
        schema: schema.chosen(),
        policy: audience.policy(),
      };
      /** @type {NodeApi["Published"]} */
      const published = await post("/publish", request, { onProgress }).catch((error) => {
        if (error instanceof Failure && error.kind === "not-found") uploaded = "";
        throw error;
      });
      toast("good", `published ${published.item}, version ${published.version}`);
      for (const warning of published.warnings ?? []) toast("warn", warning);
      location.hash = link("items", { item: published.item });
    },
    field("Name", name, "Slashes group items, as in reports/q3.csv."),
    namesakeWarning(name),
    row(
      field("Attributes", attrs, "For searches and policies, such as year=2026, topic=climate"),
      field("Dataset", dataset, "Only if it belongs behind a Chinese wall."),
    ),
    schema.element,
    audience.content,
    row(submit("Publish")),
  );
}

/** @type {import("./shell.js").View} */
export const publish = {
  name: "publish",
  title: "Publish",
  lead: "This node keeps its own copy, and nobody gets it unless your policy says so.",
  icon: "M12 16V4M7 9l5-5 5 5M4 16v3a1 1 0 0 0 1 1h14a1 1 0 0 0 1-1v-3",
  render() {
    const words = h("span", {}, h("strong", {}, "Drop a file here"), hint("or click to choose one"));
    const rest = h("div", { class: "outcome" });
    /** @param {File | null | undefined} file */
    const choose = (file) => {
      if (!file) return;
      fill(words, h("strong", {}, file.name), hint(`${size(file.size)}. Drop or choose another to replace it.`));
      fill(rest, details(file));
    };
    const picker = h("input", { type: "file", class: "unseen" });
    picker.addEventListener("change", () => choose(picker.files?.[0]));
    choose(dropped);
    dropped = null;
    return card("", h("label", { class: "drop" }, picker, words), rest);
  },
};
