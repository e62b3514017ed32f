// Hands a ticket on: by the clipboard, or as a QR code.
import { call } from "./api.js";
import { button, dialog, h, notify, sentence, svg } from "./dom.js";

/** @param {string} ticket */
export async function copyTicket(ticket) {
  await navigator.clipboard.writeText(ticket);
  notify("the ticket is copied");
}

/** @param {string[]} rows */
function drawCode(rows) {
  const quiet = 4;
  const side = rows.length + 2 * quiet;
  const runs = rows.flatMap((row, y) => [...row.matchAll(/1+/g)].map((run) => `M${run.index + quiet} ${y + quiet}h${run[0].length}v1h-${run[0].length}z`));
  return svg("svg", { class: "qr", viewBox: `0 0 ${side} ${side}`, role: "img", "aria-label": "The ticket as a QR code" }, svg("path", { d: runs.join("") }));
}

/** @param {string} name @param {string} ticket @param {string} remark */
export async function showTicket(name, ticket, remark) {
  const code = await call("qr", { text: ticket }).then(drawCode, (error) => h("p", {}, sentence(error)));
  const text = h("textarea", { readOnly: true, value: ticket, rows: 3, ariaLabel: "Ticket", onfocus: () => text.select() });
  const copy = button("Copy ticket", async () => {
    await copyTicket(ticket);
    copy.textContent = "Copied";
  }, "primary");
  copy.autofocus = true;
  const help = h("p", { className: "faint" }, "Anyone who has this can read the content: give it to ", h("code", {}, "peer get"), `. ${remark}`);
  dialog(name, [code, text, help], [copy]);
}
