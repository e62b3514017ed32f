import { call } from "../../api.js";
import { button, bytes, card, h, notify, setText } from "../../dom.js";

const unlimited = 2 ** 60; // a quota or a free space above this is none

/**
 * @param {() => void} changed
 * @returns {import("../overview.js").Card}
 */
export function storageCard(changed) {
  const labels = ["On disk", "Of that, cached", "Cache quota", "Room left"];
  const values = labels.map(() => h("dd"));
  const bar = h("progress", { ariaLabel: "How full the cache is" });
  const clear = button("Clear the cache", async () => {
    /** @type {{freed_bytes: number}} */
    const collected = await call("gc", {});
    notify(`freed ${bytes(collected.freed_bytes)}`);
    changed();
  });
  const figures = h("dl", {}, ...labels.map((label, i) => h("div", {}, h("dt", { className: "faint" }, label), values[i])));
  const note = h("p", { className: "faint" }, "What is pinned, shared or joined is never removed.");
  return {
    element: card("Storage", "storage", figures, bar, h("div", { className: "line" }, note, clear)),
    update({ status, free_bytes }) {
      [status.store_bytes, status.cached_bytes, status.quota, free_bytes].forEach((n, i) => setText(values[i], n < unlimited ? bytes(n) : "no limit"));
      bar.value = status.cached_bytes / (status.quota || 1);
    },
  };
}
