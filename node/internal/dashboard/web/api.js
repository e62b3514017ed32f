// Calls to the node.
import { trouble } from "./dom.js";

const gone = "the node does not answer; if it has stopped, run `peer open` again";

const authorization = () => `Bearer ${localStorage.getItem("token") ?? ""}`;

/** Trades the key in a link for the token, and keeps that. @param {string} key */
export async function signIn(key) {
  /** @type {{token: string}} */
  const { token } = await request("session", { method: "POST", headers: { Authorization: `Bearer ${key}` } });
  localStorage.setItem("token", token);
}

/**
 * @template T
 * @param {string} route
 * @param {RequestInit} init
 * @returns {Promise<T>}
 */
async function request(route, init) {
  const response = await fetch(`/api/${route}`, init).catch(() => Promise.reject(new Error(gone)));
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

/**
 * Calls a route below /api/: with POST if there is a body, and else with GET. A refusal becomes an Error with the node's words.
 * @template T
 * @param {string} route
 * @param {object} [body]
 * @returns {Promise<T>}
 */
export function call(route, body) {
  return request(route, { method: body ? "POST" : "GET", body: JSON.stringify(body), headers: { Authorization: authorization() } });
}

/**
 * Posts a form, which fetch cannot do with progress.
 * @template T
 * @param {string} route
 * @param {FormData} form
 * @param {(sent: number, total: number) => void} progress
 * @param {AbortSignal} signal
 * @returns {Promise<T>}
 */
export function upload(route, form, progress, signal) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const xhr = new XMLHttpRequest();
    xhr.open("POST", `/api/${route}`);
    xhr.setRequestHeader("Authorization", authorization());
    xhr.responseType = "json";
    xhr.upload.onprogress = (event) => progress(event.loaded, event.total);
    xhr.onload = () => (xhr.status === 200 ? resolve(xhr.response) : reject(new Error(xhr.response?.error ?? gone)));
    xhr.onerror = () => reject(new Error("the upload broke off: a file could not be read, or the node has stopped"));
    xhr.onabort = () => reject(signal.reason);
    signal.addEventListener("abort", () => xhr.abort());
    xhr.send(form);
  });
}

/**
 * Runs refresh now, and then every second while the page can be seen, until signal ends it. A failure shows at the top of the page.
 * @param {() => Promise<void>} refresh
 * @param {AbortSignal} signal
 * @returns {() => void} what runs it again without waiting
 */
export function poll(refresh, signal) {
  let wake = () => {};
  let wanted = true;
  const soon = () => {
    wanted = true;
    wake();
  };
  (async () => {
    while (!signal.aborted) {
      if (wanted || !document.hidden) {
        wanted = false;
        const failure = await refresh().then(() => "", (error) => error);
        if (!signal.aborted) trouble(failure);
      }
      if (!wanted) await new Promise((resolve) => setTimeout((wake = () => resolve(null)), 1000));
    }
  })();
  return soon;
}
