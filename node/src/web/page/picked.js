// What has been dropped or chosen, as the body of an upload. No file is read until it is sent.

import { Failure } from "./api.js";

/** @typedef {{ path: string, file?: File, modified?: number }} Entry A folder has no file. */
/**
 * @typedef {object} Picked
 * @property {string} name
 * @property {number} size
 * @property {Entry[] | null} entries Those of a folder.
 * @property {() => Blob} body
 */

/**
 * @param {File} file
 * @returns {Picked}
 */
export const pickedFile = (file) => ({ name: file.name, size: file.size, entries: null, body: () => file });

/** @param {Entry} entry */
function partsOf({ path, file, modified }) {
  const line = `${JSON.stringify({ path, size: file?.size, modified: file?.lastModified ?? modified })}\n`;
  return file?.size ? [line, file] : [line];
}

/**
 * @param {string} name
 * @param {Entry[]} entries
 * @returns {Picked}
 */
const folderOf = (name, entries) => ({
  name,
  size: entries.reduce((sum, { file }) => sum + (file?.size ?? 0), 0),
  entries,
  body: () => new Blob(entries.flatMap(partsOf)),
});

/**
 * A folder picker gives files alone, each with a path that begins with the folder's name.
 * @param {File[]} files
 */
export function pickedFolder(files) {
  const name = files[0]?.webkitRelativePath.split("/")[0] ?? "";
  const entries = files.map((file) => ({ path: file.webkitRelativePath.slice(name.length + 1), file }));
  return folderOf(name, entries);
}

/** @param {string} path */
const unreadable = (path) =>
  new Failure({
    kind: "unreadable",
    message: `the browser cannot read “${path}”, or it has changed; choose it again, or use \`phera-node publish\``,
  });

/**
 * A browser gives a folder's names a hundred at a time.
 * @param {FileSystemEntry} folder
 */
async function childrenOf(folder) {
  const reader = /** @type {FileSystemDirectoryEntry} */ (folder).createReader();
  /** @type {FileSystemEntry[]} */
  const children = [];
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const batch = await new Promise((resolve, reject) =>
      reader.readEntries(resolve, () => reject(unreadable(folder.fullPath.slice(1)))),
    );
    if (batch.length === 0) return children;
    children.push(...batch);
  }
}

/**
 * @param {FileSystemEntry} found
 * @param {string} path
 * @returns {Promise<Entry>}
 */
const entryOf = (found, path) =>
  new Promise((resolve, reject) => {
    const fail = () => reject(unreadable(path));
    if (found.isFile) {
      /** @type {FileSystemFileEntry} */ (found).file((file) => resolve({ path, file }), fail);
    } else if ("getMetadata" in found && typeof found.getMetadata === "function") {
      // Only Chromium tells a folder's time.
      found.getMetadata((/** @type {any} */ it) => resolve({ path, modified: it.modificationTime.getTime() }), fail);
    } else resolve({ path });
  });

/** @typedef {{ onCount: (names: number) => void, signal: AbortSignal }} Watcher */

const AT_ONCE = 100;

/**
 * Lists these and all that is in them, each folder before its contents.
 * @param {FileSystemEntry[]} tops
 * @param {Watcher} watcher
 */
async function walk(tops, { onCount, signal }) {
  /** @type {Entry[]} */
  const entries = [];
  const queue = tops.map((found) => ({ found, path: found.name }));
  while (entries.length < queue.length) {
    signal.throwIfAborted();
    const batch = queue.slice(entries.length, entries.length + AT_ONCE);
    entries.push(...(await Promise.all(batch.map(({ found, path }) => entryOf(found, path)))));
    for (const { found, path } of batch.filter((it) => it.found.isDirectory)) {
      for (const child of await childrenOf(found)) queue.push({ found: child, path: `${path}/${child.name}` });
    }
    onCount(entries.length);
  }
  return entries;
}

/**
 * Call it during the drop, after which the browser withholds what was dropped. Several things become
 * one folder.
 * @param {DataTransfer} transfer
 * @returns {(watcher: Watcher) => Promise<Picked>}
 */
export function pickedByDrop(transfer) {
  const files = [...transfer.files];
  const tops = [...transfer.items].flatMap((item) => item.webkitGetAsEntry() ?? []);
  return async (watcher) => {
    const [[top], [file]] = [tops, files];
    if (top?.isDirectory && tops.length === 1) return folderOf(top.name, await walk(await childrenOf(top), watcher));
    if (file && files.length === 1) return pickedFile(file);
    const isOnDisk = tops.length === files.length;
    return folderOf("", isOnDisk ? await walk(tops, watcher) : files.map((file) => ({ path: file.name, file })));
  };
}

/**
 * A browser does not say why an upload failed, so this looks for a file that is to blame.
 * @param {Picked} picked
 * @param {AbortSignal} signal
 */
export async function checkReadable({ entries }, signal) {
  for (const { path, file } of entries ?? []) {
    signal.throwIfAborted();
    const first = file?.slice(0, 1).arrayBuffer();
    await first?.catch(() => Promise.reject(unreadable(path)));
  }
}
