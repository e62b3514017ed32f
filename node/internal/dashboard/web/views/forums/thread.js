import { call } from "../../api.js";
import { button, h, keyed, notify, setText } from "../../dom.js";
import { copyTicket, showTicket } from "../../ticket.js";

/**
 * @typedef {object} Post
 * @property {string} id
 * @property {string} short
 * @property {string} parent
 * @property {string} forum
 * @property {number} level
 * @property {string} author
 * @property {string} author_short
 * @property {string} author_name
 * @property {string} created
 * @property {string} [expires]
 * @property {string} text
 * @property {string[]} [links]
 *
 * @typedef {{stamp: string, root?: Post, posts?: Post[], page: number, pages: number}} Page
 */

/** Posts below this level are drawn at it, and lead to their parent. */
const maxIndent = 8;

/** @param {string} time */
const when = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

/** Returns a box in which to answer a post. @param {string} label @param {(text: string) => Promise<void>} send @param {...HTMLElement} actions */
function replyBox(label, send, ...actions) {
  const text = h("textarea", { required: true, rows: 3, placeholder: label, ariaLabel: label });
  const form = h("form", { className: "reply" }, text, h("div", { className: "actions" }, h("button", { className: "primary" }, "Post"), ...actions));
  text.onkeydown = (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (text.readOnly) return;
    text.readOnly = true; // a post cannot be taken back, so it must not go twice
    await send(text.value).then(() => form.reset(), notify);
    text.readOnly = false;
  };
  return { form, text };
}

/** Nothing is fetched until the reader says so, since a stranger chose the link. @param {string} link */
function joinButton(link) {
  const join = button(`Join ${link.length > 36 ? `${link.slice(0, 24)}…${link.slice(-8)}` : link}`, async () => {
    await call("join", { link });
    notify("joined; the overview shows how far it is");
  });
  join.title = link;
  return join;
}

/** @param {Post} post @param {boolean} adrift its parent is not drawn just above it @param {...HTMLElement} actions */
function draw(post, adrift, ...actions) {
  const head = h("p", { className: "faint" }, h("bdi", { className: "author" }, post.author_name), " ", h("span", { className: "mono", title: post.author }, `(${post.author_short})`));
  head.append(` · ${when(post.created)} · `, h("a", { className: "mono", href: `#forums/${post.id}`, title: "Show only this thread" }, post.short));
  if (post.expires) head.append(` · until ${when(post.expires)}`);
  if (adrift) head.append(" · ", h("a", { href: `#forums/${post.parent}` }, "parent"));
  return [head, h("p", { className: "text", dir: "auto" }, post.text), h("div", { className: "actions" }, ...actions, ...(post.links ?? []).map(joinButton))];
}

/**
 * @param {string} id of a forum or a post
 * @param {() => void} changed
 */
export function threadCard(id, changed) {
  /** @type {{page?: number, with?: string, unless?: string}} */
  let wanted = {};
  /** @type {Page} */
  let shown = { stamp: "", page: 0, pages: 0 };
  /** @type {import("../forums.js").Forum | undefined} */
  let forum;
  /** @param {typeof wanted} where */
  const turn = (where) => {
    wanted = where;
    changed();
  };
  /** @param {string} parent @param {string} text */
  const post = async (parent, text) => {
    /** @type {Post} */
    const posted = await call("forums/post", { parent, text });
    turn({ with: posted.id });
  };

  /** @param {Post & {adrift: boolean}} p */
  function row(p) {
    const reply = button("Reply", () => {
      const close = () => {
        box.form.remove();
        reply.hidden = false;
        reply.focus();
      };
      const box = replyBox(`Reply to ${p.author_name}`, (text) => post(p.id, text).then(close), button("Cancel", close));
      reply.hidden = true;
      element.append(box.form);
      box.text.focus();
    });
    const element = h("li", {}, ...draw(p, p.adrift, reply));
    element.style.setProperty("--depth", String(Math.min(p.level, maxIndent) - 1));
    return { element, update() {} }; // a post never changes
  }

  const [title, top, list, place] = [h("a"), h("div", { className: "top" }), h("ol", { className: "posts" }), h("span", { className: "faint" })];
  const showPosts = keyed(list, (/** @type {Parameters<typeof row>[0]} */ p) => p.id, row);
  const tickets = h("div", { className: "actions" }, button("Copy ticket", () => forum && copyTicket(forum.ticket)), button("QR code", () => forum && showTicket(forum.name, forum.ticket, "")));
  const earlier = [button("First", () => turn({ page: 1 })), button("Earlier", () => turn({ page: shown.page - 1 }))];
  const later = [button("Later", () => turn({ page: shown.page + 1 })), button("Last", () => turn({}))];
  const pager = h("div", { className: "actions pager", hidden: true }, ...earlier, place, ...later);
  const element = h("section", { id: "thread", className: "card", ariaLabel: "Thread", hidden: true });
  element.append(h("div", { className: "line" }, h("h2", {}, title), tickets), top, list, pager, replyBox("Write a post", (text) => post(id, text)).form);

  /** @param {Page} page @param {Post} root */
  function show(page, root) {
    const posts = page.posts ?? [];
    const here = new Set([root, ...posts].map((p) => p.id));
    if (!shown.root && root.id !== root.forum) top.append(...draw(root, true));
    showPosts(posts.map((p) => ({ ...p, adrift: p.level > maxIndent || !here.has(p.parent) })));
    setText(place, `Page ${page.page} of ${page.pages}`);
    pager.hidden = page.pages < 2;
    for (const each of earlier) each.disabled = page.page === 1;
    for (const each of later) each.disabled = page.page === page.pages;
    element.hidden = false;
    shown = page;
  }

  return {
    element,
    /** Returns the id of the thread's forum. @param {import("../forums.js").Forum[]} forums */
    async refresh(forums) {
      const asked = wanted;
      /** @type {Page} */
      const page = await call("forums/thread", { id, ...asked });
      if (page.root && asked === wanted) {
        show(page, page.root);
        wanted = { page: page.page, unless: page.stamp }; // the page stays as more are added, and with it any unsent reply
      }
      forum = forums.find((each) => each.id === shown.root?.forum);
      tickets.hidden = !forum;
      title.href = `#forums/${shown.root?.forum}`;
      setText(title, forum?.name ?? "The forum");
      return forum?.id;
    },
  };
}
