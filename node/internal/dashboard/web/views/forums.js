// The forums that the home has, and one of them, or one thread, as a tree. The fragment is #forums/ID.
import { call, poll } from "../api.js";
import { button, card, count, h, keyed, notify, setText } from "../dom.js";
import { threadCard } from "./forums/thread.js";

/**
 * @typedef {object} Forum
 * @property {string} id
 * @property {string} ticket
 * @property {string} name
 * @property {string} author_name
 * @property {number} posts
 * @property {boolean} joined
 */

/**
 * Returns a form with one line of text.
 * @param {string} label
 * @param {string} action
 * @param {(text: string) => Promise<void>} submit
 */
function lineForm(label, action, submit) {
  const input = h("input", { required: true, placeholder: label, ariaLabel: label, autocomplete: "off" });
  const form = h("form", { className: "line" }, input, h("button", {}, action));
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    await submit(input.value).then(() => form.reset(), notify);
    form.ariaBusy = null;
  };
  return form;
}

/** @param {Forum} forum */
function forumRow(forum) {
  const name = h("a", { href: `#forums/${forum.id}` }, forum.name);
  const facts = h("p", { className: "faint" });
  return {
    element: h("li", {}, name, facts),
    /** @param {Forum & {open: boolean}} now */
    update(now) {
      name.ariaCurrent = now.open ? "true" : null;
      setText(facts, `${count(now.posts, "post")} · by ${now.author_name}${now.joined ? "" : " · not joined"}`);
    },
  };
}

/** @type {import("../app.js").Mount} */
export function mount(root, signal, id) {
  const list = h("ul", { className: "rows" });
  const showForums = keyed(list, (/** @type {Forum & {open: boolean}} */ forum) => forum.id, forumRow);
  const empty = h("p", { className: "faint", hidden: true }, "None yet. Start one, or join a ticket in the overview.");
  const create = lineForm("Name of a new forum", "Create", async (name) => {
    /** @type {Forum} */
    const forum = await call("forums/create", { name });
    location.hash = `#forums/${forum.id}`;
  });
  const who = h("p");
  const rename = lineForm("Your name", "Use", async (name) => {
    await call("forums/identity", { name });
    renaming = false;
    refresh();
  });
  let renaming = false;
  const change = button("Change", () => {
    rename.hidden = !(change.hidden = renaming = true);
    rename.querySelector("input")?.focus();
  });
  const thread = id ? threadCard(id, () => refresh()) : null;
  const side = h("div", {}, card("Identity", "identity", h("div", { className: "line" }, who, change), rename), card("Forums", "forum-list", list, empty, create));
  root.append(...(thread ? [thread.element] : []), side);
  root.classList.toggle("reading", Boolean(thread));

  const refresh = poll(async () => {
    /** @type {{forums: Forum[], author: string}} */
    const { forums, author } = await call("forums");
    setText(who, author ? `You post as ${author}.` : "Choose a name to post under. It gets a key of its own.");
    rename.hidden = !(change.hidden = renaming || !author);
    empty.hidden = forums.length > 0;
    const mark = (open = "") => showForums(forums.map((forum) => ({ ...forum, open: forum.id === open })));
    if (!list.firstChild) mark(); // a thread that cannot be shown must not hide the way to the others
    mark(await thread?.refresh(forums));
  }, signal);
}
