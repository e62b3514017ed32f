// The shell: it signs in, picks the colours, and shows the view that the fragment names.
import { signIn } from "./api.js";
import { h, need, trouble } from "./dom.js";

/**
 * A view's script exports this. It fills root, and stops what it has started once signal says that the user has left.
 * Rest is what follows "#name/" in the URL.
 * @typedef {(root: HTMLElement, signal: AbortSignal, rest: string) => void} Mount
 */

const tabs = [...document.querySelectorAll("nav a")].filter((tab) => tab instanceof HTMLAnchorElement);
let shown = new AbortController();

async function show() {
  shown.abort();
  const { signal } = (shown = new AbortController());
  const main = need("main");
  main.replaceChildren();
  trouble("");
  try {
    const [, key] = /^#token=(\w+)$/.exec(location.hash) ?? [];
    if (key) {
      history.replaceState(null, "", "/");
      await signIn(key);
    }
    const [name, ...rest] = (location.hash || tabs[0].hash).split("/");
    const tab = tabs.find((each) => each.hash === name);
    for (const each of tabs) each.ariaCurrent = each === tab ? "page" : null;
    if (!tab) throw new Error("this link is not one of the dashboard's; run `peer open` for a new one");
    /** @type {{mount: Mount}} */
    const view = await import(`./views/${name.slice(1)}.js`);
    if (signal.aborted) return;
    document.title = `${tab.text} · peer`;
    view.mount(main.appendChild(h("div", { className: name.slice(1) })), signal, rest.join("/"));
  } catch (error) {
    if (!signal.aborted) trouble(error);
  }
}

const themes = ["auto", "light", "dark"];

/** @param {string} theme */
function paint(theme) {
  localStorage.setItem("theme", theme);
  document.documentElement.dataset.theme = theme;
  need("#theme").textContent = `Theme: ${theme}`;
}

paint(localStorage.getItem("theme") ?? themes[0]);
need("#theme").onclick = () => paint(themes[(themes.indexOf(document.documentElement.dataset.theme ?? "") + 1) % themes.length]);
addEventListener("hashchange", show);
// A file that is dropped where no view takes it must not replace the page.
for (const type of /** @type {const} */ (["dragover", "drop"])) {
  addEventListener(type, (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
}
show();
