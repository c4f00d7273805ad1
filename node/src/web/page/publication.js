// Sending what was picked to the node, and publishing it there.

import { Failure, post, upload } from "./api.js";
import { count } from "./format.js";
import { agreesTo } from "./opening.js";
import { checkReadable } from "./picked.js";

const MOST_SKIPS_NAMED = 20;

/** @typedef {(stage: string, progress: import("./api.js").Progress) => void} OnStage */

/** It keeps the upload after a refusal, so that a corrected form need not send the bytes again. */
export class Publication {
  #upload = "";

  /** @param {import("./picked.js").Picked} picked */
  constructor(picked) {
    this.picked = picked;
  }

  /**
   * Gives null if the user thinks better of it.
   * @param {object} details Those of `POST /publish`.
   * @param {{ replaces: boolean, onStage: OnStage, signal: AbortSignal }} options
   * @returns {Promise<NodeApi["Published"] | null>}
   */
  async publish(details, { replaces, onStage, signal }) {
    this.#upload ||= await this.#send(onStage, signal);
    const request = { ...details, upload: this.#upload };
    try {
      if (replaces && !(await agreesTo(await post("/publish/dry-run", request, { signal })))) return null;
      const published = await post("/publish", request, { onProgress: (it) => onStage("Storing", it), signal });
      this.#upload = "";
      return published;
    } catch (error) {
      if (error instanceof Failure && error.kind === "not-found") this.discard();
      throw error;
    }
  }

  /**
   * @param {OnStage} onStage
   * @param {AbortSignal} signal
   */
  async #send(onStage, signal) {
    const route = this.picked.entries ? "/uploads/folder" : "/uploads";
    try {
      return (await upload(route, this.picked.body(), { onProgress: (it) => onStage("Sending", it), signal })).upload;
    } catch (error) {
      if (error instanceof Failure && error.kind === "unsent") await checkReadable(this.picked, signal);
      throw error;
    }
  }

  /** If this does not arrive, the node deletes the upload by itself within ten minutes. */
  discard() {
    if (this.#upload) post("/uploads/discard", { upload: this.#upload }, { keepalive: true }).catch(() => {});
    this.#upload = "";
  }
}

/** @param {NodeApi["Published"]} published */
export function warningsAbout({ warnings = [], skipped }) {
  const more = skipped.length - MOST_SKIPS_NAMED;
  return [
    ...warnings,
    ...skipped.slice(0, MOST_SKIPS_NAMED).map(({ path, reason }) => `left out “${path}”: ${reason}`),
    ...(more > 0 ? [`left out ${count(more, "more name")}`] : []),
  ];
}
