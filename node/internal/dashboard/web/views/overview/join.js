import { call } from "../../api.js";
import { card, h, sentence } from "../../dom.js";

const hint = "The node keeps a verified copy, follows updates, and serves it.";

/**
 * @param {() => void} changed
 * @param {AbortSignal} signal
 * @returns {import("../overview.js").Card}
 */
export function joinCard(changed, signal) {
  const input = h("input", { required: true, placeholder: "Paste a ticket or a link", ariaLabel: "Ticket or link", autocomplete: "off", autocapitalize: "none", spellcheck: false });
  const said = h("p", { className: "faint", role: "status" }, hint);
  /** @param {string} text */
  const say = (text, failed = false) => {
    said.textContent = text;
    said.classList.toggle("bad", failed);
    input.ariaInvalid = String(failed);
  };
  const form = h("form", {}, input, h("button", { className: "primary" }, "Join"));
  form.onsubmit = async (event) => {
    event.preventDefault();
    say("Joining…");
    try {
      await call("join", { link: input.value });
      form.reset();
      say(`Joined. ${hint}`);
      changed();
    } catch (error) {
      say(sentence(error), true);
    }
  };
  // A paste anywhere on the page goes to the field. It takes Enter to join, since the clipboard may hold anything.
  addEventListener("paste", (event) => {
    if (!(event.target instanceof HTMLInputElement) && !document.querySelector("dialog")) {
      event.preventDefault();
      input.value = event.clipboardData?.getData("text").trim() ?? "";
      input.focus();
    }
  }, { signal });
  return { element: card("Join", "join", form, said) };
}
