// Builds the page. Strings only ever become text, so a name that a stranger chose cannot become markup.

/** @typedef {Node | string} Child */

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Partial<HTMLElementTagNameMap[K]>} properties
 * @param {...Child} children
 */
export function h(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return /** @type {HTMLElementTagNameMap[K]} */ (element);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Record<string, string | number>} attributes
 * @param {...Child} children
 */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** Returns an element that page.html has. @param {string} selector */
export const need = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));

/** @param {string} title @param {string} id @param {...Child} children */
export const card = (title, id, ...children) => h("section", { id, className: "card", ariaLabel: title }, h("h2", {}, title), ...children);

/** Sets a text only if it differs, which keeps what the user has selected. @param {Node} node @param {string} text */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * Returns what keeps a parent's children in step with a list. An item keeps its element, and so the focus stays where it is.
 * @template T
 * @param {Element} parent
 * @param {(item: T) => string} keyOf
 * @param {(item: T) => {element: Element, update: (item: T) => void}} make
 * @returns {(items: T[]) => void}
 */
export function keyed(parent, keyOf, make) {
  /** @type {Map<string, ReturnType<typeof make>>} */
  let rows = new Map();
  return (items) => {
    const before = rows;
    rows = new Map();
    for (const item of items) {
      const row = before.get(keyOf(item)) ?? make(item);
      row.update(item);
      rows.set(keyOf(item), row);
    }
    for (const [key, row] of before) if (!rows.has(key)) row.element.remove();
    let next = parent.firstElementChild;
    for (const { element } of rows.values()) {
      if (element === next) next = next.nextElementSibling;
      else parent.insertBefore(element, next);
    }
  };
}

/** Makes a sentence of an error or a message. @param {unknown} what */
export function sentence(what) {
  const text = what instanceof Error ? what.message : String(what);
  return text && text[0].toUpperCase() + text.slice(1) + (/[.?…]$/.test(text) ? "" : ".");
}

/** Shows what is wrong with the page as a whole, or with "" that nothing is. @param {unknown} what */
export const trouble = (what) => setText(need("#trouble"), sentence(what));

let fading = 0;

/** Says for a few seconds how an action went. @param {unknown} what */
export function notify(what) {
  const notice = need("#notice");
  notice.textContent = sentence(what);
  notice.classList.toggle("bad", what instanceof Error);
  clearTimeout(fading);
  fading = setTimeout(() => notice.replaceChildren(), what instanceof Error ? 12000 : 4000);
}

/**
 * Returns a button whose action's failure is shown.
 * @param {string} label
 * @param {() => unknown} action
 */
export const button = (label, action, className = "") =>
  h("button", { type: "button", className, onclick: () => Promise.resolve().then(action).catch(notify) }, label);

/**
 * Shows a modal dialog, which Escape closes too.
 * @param {string} title
 * @param {Child[]} content
 * @param {HTMLElement[]} actions
 */
export function dialog(title, content, actions, dismiss = "Close") {
  const box = h("dialog", { ariaLabel: title, onclose: () => box.remove() }, h("h2", {}, title), ...content);
  box.append(h("div", { className: "actions" }, ...actions, button(dismiss, () => box.close())));
  document.body.appendChild(box).showModal();
  return box;
}

/** Returns a size such as "512 B" or "1.5 GiB". @param {number} n */
export function bytes(n) {
  let unit = -1;
  for (; n >= 1023.95; unit++) n /= 1024;
  return unit < 0 ? `${Math.round(n)} B` : `${n.toFixed(1)} ${"KMGTPE"[unit]}iB`;
}

/** Returns "1 peer" or "2 peers". @param {number} n @param {string} noun */
export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
