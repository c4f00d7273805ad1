// The Chinese walls, as two matrices.

import { get } from "./api.js";
import { h } from "./dom.js";
import { card, chips, code, empty, hint, itemName, live, paged, when } from "./widgets.js";

/** @typedef {Record<string, { row: Record<string, number> }>} Rows */

/**
 * @param {string} title
 * @param {Rows} rows
 * @param {string[]} datasets
 * @param {[string, string]} words What 1 and 0 mean.
 */
function matrix(title, rows, datasets, [inside, barred]) {
  /** @param {number | undefined} value */
  const cell = (value) => {
    if (value === 1) return h("td", { class: "good" }, inside);
    return value === 0 ? h("td", { class: "bad" }, barred) : h("td", { class: "plain" }, "–");
  };
  const heading = datasets.map((name) => h("th", { scope: "col" }, name));
  const body = Object.entries(rows).map(([name, { row }]) =>
    h(
      "tr",
      {},
      h("th", { scope: "row" }, name),
      datasets.map((dataset) => cell(row[dataset])),
    ),
  );
  const corner = h("th", { scope: "col" }, h("span", { class: "unseen" }, title));
  return h(
    "div",
    { class: "wide", tabindex: 0, role: "group", "aria-label": title },
    h("table", { class: "matrix" }, h("thead", {}, h("tr", {}, corner, heading)), h("tbody", {}, body)),
  );
}

/** @param {{ subjects: Rows, datasets: Rows, sanitised: { item: string, version: number, time: string, cleared: string[] }[] }} walls */
function matrices({ subjects, datasets, sanitised }) {
  const names = Object.keys(datasets);
  if (names.length === 0) {
    const advice = [
      "Declare datasets and their conflicts in the network’s policy, with ",
      code("phera-supernode policy set"),
    ];
    return card("", empty("This network has no walls", advice));
  }
  return [
    card(
      "Members",
      Object.keys(subjects).length === 0
        ? empty(
            "Nobody has read from a dataset yet",
            "A member’s first read decides which side of a conflict it is on.",
          )
        : [
            hint("What each has read from, and what that closes to it."),
            matrix("Member", subjects, names, ["granted", "denied"]),
          ],
    ),
    card(
      "Datasets",
      hint("Whose information each may hold, and whose it never may."),
      matrix("Dataset", datasets, names, ["allied", "conflict"]),
    ),
    sanitised.length > 0 &&
      card(
        "Declared sanitised",
        paged(["Item", "Version", "When", "Cleared of"], sanitised, (it) => [
          itemName(it.item),
          it.version,
          when(it.time),
          chips(it.cleared),
        ]),
      ),
  ];
}

/** @type {import("./shell.js").View} */
export const walls = {
  name: "walls",
  title: "Walls",
  lead: "Who is on which side of each conflict of interest.",
  icon: "M3 5h18v14H3zM3 12h18M9 5v7M15 12v7",
  render: () => live(() => get("/walls"), matrices, 5),
};
