// Names and quantities, for people.

/** Shows the characters that would hide or reorder a part of a name. @param {string} name */
export const visible = (name) => name.replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);

/** @param {string} name */
export const quote = (name) => `“${visible(name.slice(0, 300))}”`;

/** Returns a name to save under that is one plain part of a path, and is not hidden. @param {string} name */
export const saveAs = (name) => name.replace(/^[.\s-]|[\p{Cc}\p{Bidi_Control}/\\:]/gu, "_");

/** @param {number} n @param {string} noun */
export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(5, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power ? `${(bytes / 1024 ** power).toFixed(1)} ${" KMGTP"[power]}iB` : `${Math.round(bytes)} B`;
}

/** @param {number} seconds */
export const duration = (seconds) => (seconds < 90 ? count(Math.ceil(seconds), "second") : count(Math.round(seconds / 60), "minute"));
