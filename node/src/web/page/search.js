// Finding items.

import { fill, h } from "./dom.js";
import { typedList } from "./format.js";
import { resultsOf } from "./found.js";
import { link } from "./shell.js";
import { card, empty, field, input, row, submit } from "./widgets.js";

const SIZES = [
  ["", "Any"],
  ["item.size < 1 MB", "Under 1 MB"],
  ["item.size >= 1 MB and item.size < 1 GB", "1 MB to 1 GB"],
  ["item.size >= 1 GB", "Over 1 GB"],
];

/**
 * The filters as one condition. What was typed comes first, so that an error's column points into it.
 * @param {URLSearchParams} query
 */
function condition(query) {
  const [typed, org] = [query.get("where"), query.get("org")];
  const chosen = [org && `owner.org == ${JSON.stringify(org)}`, query.get("size")].filter(Boolean);
  if (!typed || chosen.length === 0) return typed || chosen.join(" and ") || null;
  return [`(${typed})`, ...chosen].join(" and ");
}

/** @param {boolean} isNarrowed */
const nothingFound = (isNarrowed) =>
  isNarrowed
    ? empty("Nothing matches", "Try fewer words or filters. You see only what its owner lets you see.")
    : empty(
        "Nothing is shared with you yet",
        "Items appear here once their owners let you see them. ",
        h("a", { href: link("publish") }, "Publish a file"),
        " of your own.",
      );

/** @type {import("./shell.js").View} */
export const search = {
  name: "search",
  title: "Search",
  lead: "Everything on the network that you may see.",
  icon: "M11 4a7 7 0 1 0 0 14 7 7 0 0 0 0-14zM21 21l-5-5",
  render(query) {
    /** @type {(name: string, more: import("./dom.js").Attributes) => HTMLInputElement} */
    const filter = (name, more) => input({ name, value: query.get(name), ...more });
    const sizes = SIZES.map(([value, label]) => h("option", { value, selected: value === query.get("size") }, label));
    const results = h("div", { "aria-live": "polite" });
    /** @param {URLSearchParams} wanted */
    const run = (wanted) => {
      const [word, where] = [(wanted.get("words") ?? "").split(/\s+/).filter(Boolean), condition(wanted)];
      const role = typedList(wanted.get("roles") ?? "");
      fill(results, resultsOf({ word, where, role }, nothingFound(word.length > 0 || where !== null)));
    };
    /** @param {SubmitEvent} event */
    const onsubmit = (event) => {
      event.preventDefault();
      const given = [...new FormData(bar)].map(([name, value]) => [name, String(value).trim()]);
      const wanted = Object.fromEntries(given.filter(([, value]) => value));
      history.pushState(null, "", link("search", wanted));
      run(new URLSearchParams(wanted));
    };
    const bar = h(
      "form",
      { role: "search", onsubmit },
      row(
        filter("words", {
          type: "search",
          "aria-label": "Words",
          placeholder: "Words in a name or an attribute, or a beginning such as rain*",
        }),
        submit("Search"),
      ),
      h(
        "details",
        { open: condition(query) !== null || query.has("roles") },
        h("summary", {}, "Filters"),
        row(
          field("Owner’s organisation", filter("org", { placeholder: "Any" })),
          field("Size", h("select", { name: "size" }, sizes)),
          field("Acting as", filter("roles", { placeholder: "All my roles" })),
          field("Condition", filter("where", {}), 'Such as year >= 2025 and name like "*.csv"'),
        ),
      ),
    );
    run(query);
    return [card("", bar), results];
  },
};
