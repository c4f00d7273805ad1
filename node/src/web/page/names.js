// Items and the files in them, as names and as links.

import { h, svg } from "./dom.js";
import { oneLine, splitItem } from "./format.js";
import { link, ownName } from "./shell.js";

/** @typedef {{ path: string, path_bytes?: string | null }} Place In a folder. Its bytes are in hex, if it is not UTF-8. */

export const FOLDER_ICON = "M3 7a2 2 0 0 1 2-2h4l2 2h8a2 2 0 0 1 2 2v8a2 2 0 0 1-2 2H5a2 2 0 0 1-2-2z";
const FILE_ICON = "M14 3H7a2 2 0 0 0-2 2v14a2 2 0 0 0 2 2h10a2 2 0 0 0 2-2V8zM14 3v5h5";

/** @param {string} item */
export const isOwn = (item) => splitItem(item).owner === ownName();

/** @param {string} path */
export const lastPart = (path) => path.slice(path.lastIndexOf("/") + 1);

/**
 * A place, as the API takes it.
 * @param {Place} [place]
 */
export const requestFor = (place) =>
  place?.path_bytes ? { path_bytes: place.path_bytes } : { path: place?.path || undefined };

/**
 * The address of a place in a folder item.
 * @param {string} item
 * @param {{ path?: string, path_bytes?: string | null, version?: number, role?: string[], find?: string }} where
 */
export function folderLink(item, { role, ...where } = {}) {
  const given = Object.entries({ item, ...where, roles: role?.join(",") }).filter(([, value]) => value);
  return link("folder", Object.fromEntries(given.map(([name, value]) => [name, String(value)])));
}

/**
 * A name beside the picture of a file or a folder.
 * @param {string} name
 * @param {{ folder: boolean, href?: string | false }} about
 * @param {...import("./dom.js").Content} below
 */
export function named(name, { folder, href }, ...below) {
  const picture = svg("path", { d: folder ? FOLDER_ICON : FILE_ICON });
  const text = h("bdi", { class: "name" }, oneLine(name));
  return h(
    "div",
    { class: folder ? "named folder" : "named" },
    svg("svg", { viewBox: "0 0 24 24", role: "img", "aria-label": folder ? "Folder" : "File" }, picture),
    h("div", {}, href ? h("a", { href }, text) : text, ...below),
  );
}

/**
 * Anyone's item, with its owner. A folder leads to its files.
 * @param {{ item: string, folder: boolean }} about
 * @param {string[]} role
 * @param {...import("./dom.js").Content} below
 */
export function namedItem({ item, folder }, role = [], ...below) {
  const { owner, path } = splitItem(item);
  const href = folder && folderLink(item, { role });
  return named(path, { folder, href }, h("bdi", { class: "hint" }, owner), ...below);
}
