// Building elements. A string only ever becomes a text node or an attribute's value.

/** @typedef {Node | string | number | false | null | undefined} Leaf */
/** @typedef {Leaf | readonly (Leaf | readonly Leaf[])[]} Content */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes */

const UNPRINTABLE = /(?![\n\r\t])[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;

/**
 * Spells out the characters that could hide or reorder the text around them.
 * @param {string} text
 */
const printable = (text) => text.replace(UNPRINTABLE, (c) => `\\u{${c.charCodeAt(0).toString(16)}}`);

/**
 * Replaces what an element holds.
 * @param {Element} element
 * @param {...Content} content
 */
export function fill(element, ...content) {
  const children = document.createDocumentFragment();
  for (const leaf of content.flat(3)) {
    if (leaf instanceof Node) children.append(leaf);
    else if (leaf || leaf === 0) children.append(printable(String(leaf)));
  }
  element.replaceChildren(children);
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Content[]} content
 */
function build(element, attributes, content) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.replace(/^on/, ""), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value !== null && value !== undefined) element.setAttribute(name, String(value));
  }
  fill(element, ...content);
  return element;
}

/**
 * An HTML element. An attribute whose value is a function is a listener, such as `onclick`.
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Attributes} attributes
 * @param {...Content} content
 */
export const h = (tag, attributes = {}, ...content) => build(document.createElement(tag), attributes, content);

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {...Content} content
 */
export const svg = (tag, attributes = {}, ...content) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, content);

/**
 * Moves the keyboard to the control that looks the same as one that has been replaced.
 * @param {Element} within
 * @param {Element} replaced
 */
export function focusTwin(within, replaced) {
  /** @param {Element} control */
  const look = (control) => control.getAttribute("aria-label") ?? control.textContent;
  const twin = [...within.querySelectorAll(replaced.tagName)].find((it) => look(it) === look(replaced));
  if (twin instanceof HTMLElement) twin.focus({ preventScroll: true });
}

/**
 * Like `fill`, but the keyboard stays on the control that looks the same as before.
 * @param {Element} element
 * @param {Content} content
 */
export function refill(element, content) {
  const focused = element.contains(document.activeElement) ? document.activeElement : null;
  fill(element, content);
  if (focused) focusTwin(element, focused);
}
