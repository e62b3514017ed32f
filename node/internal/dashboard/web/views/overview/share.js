import { call, upload } from "../../api.js";
import { button, bytes, card, h, sentence, setText } from "../../dom.js";
import { showTicket } from "../../ticket.js";
import { reachRemark } from "./swarms.js";

/** @typedef {[path: string, content: Blob]} Part A path that ends in a slash is a folder. */

/** Adds what is at and below a dropped entry. @param {FileSystemEntry} entry @param {Part[]} parts */
async function gather(entry, parts) {
  const path = entry.fullPath.slice(1);
  if (entry.isFile) {
    parts.push([path, await new Promise((resolve, reject) => /** @type {FileSystemFileEntry} */ (entry).file(resolve, reject))]);
    return;
  }
  parts.push([`${path}/`, new Blob()]);
  const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const some = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (some.length === 0) return;
    for (const child of some) await gather(child, parts);
  }
}

/** @param {DataTransfer} dropped */
async function partsOf(dropped) {
  // The items are gone once the event has been handled.
  const items = [...dropped.items].map((item) => ({ entry: item.webkitGetAsEntry(), file: item.getAsFile() }));
  /** @type {Part[]} */
  const parts = [];
  for (const { entry, file } of items) {
    if (entry?.isDirectory) await gather(entry, parts);
    else if (file) parts.push([file.name, file]);
  }
  return parts;
}

/**
 * @param {() => void} changed
 * @param {AbortSignal} signal
 * @returns {import("../overview.js").Card}
 */
export function shareCard(changed, signal) {
  const jobs = h("ul", { className: "rows" });
  const failure = h("p", { className: "bad", role: "alert" });

  /** @param {Promise<Part[]> | Part[]} chosen */
  async function share(chosen) {
    const cancel = new AbortController();
    const [label, bar] = [h("span", {}, "Reading…"), h("progress", { value: 0, ariaLabel: "Stored so far" })];
    const job = jobs.appendChild(h("li", {}, h("div", { className: "line" }, label, button("Cancel", () => cancel.abort())), bar));
    failure.replaceChildren();
    try {
      const parts = await chosen;
      if (parts.length === 0) return;
      const form = new FormData();
      for (const [path, content] of parts) form.append(encodeURIComponent(path), content, "part");
      // A browser hides a refusal that comes while it is still sending.
      await call("room", { bytes: parts.reduce((sum, [, content]) => sum + content.size, 0) });
      /** @type {{name: string, ticket: string, reach: import("../overview.js").Reach}} */
      const shared = await upload("share", form, (sent, total) => {
        bar.value = sent / total;
        setText(label, `Storing ${bytes(sent)} of ${bytes(total)}`);
      }, cancel.signal);
      changed();
      await showTicket(shared.name, shared.ticket, reachRemark(shared.reach));
    } catch (error) {
      if (!cancel.signal.aborted) failure.textContent = sentence(error);
    } finally {
      job.remove();
    }
  }

  /** @param {string} label @param {boolean} webkitdirectory */
  function chooser(label, webkitdirectory) {
    const input = h("input", { type: "file", multiple: true, webkitdirectory, hidden: true });
    input.onchange = () => {
      share([...(input.files ?? [])].map((file) => [file.webkitRelativePath || file.name, file]));
      input.value = "";
    };
    return [button(label, () => input.click()), input];
  }

  const zone = h("div", { className: "drop actions" }, h("span", {}, "Drop files or a folder here"), ...chooser("Choose files", false), ...chooser("Choose a folder", true));
  addEventListener("dragover", (event) => zone.classList.toggle("over", event.dataTransfer?.types.includes("Files")), { signal });
  addEventListener("dragleave", () => zone.classList.remove("over"), { signal });
  addEventListener("drop", ({ dataTransfer }) => {
    zone.classList.remove("over");
    if (dataTransfer?.types.includes("Files")) share(partsOf(dataTransfer));
  }, { signal });
  return { element: card("Share", "share", zone, jobs, failure) };
}
