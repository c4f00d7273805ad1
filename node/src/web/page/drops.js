// Taking what is dropped anywhere on the page.

import { pickedByDrop } from "./picked.js";

/** @param {(read: ReturnType<typeof pickedByDrop>) => void} onDrop */
export function acceptDrops(onDrop) {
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
    if (!holdsFiles(event) || !event.dataTransfer) return;
    event.preventDefault();
    document.body.classList.remove("dragging");
    onDrop(pickedByDrop(event.dataTransfer));
  });
}
