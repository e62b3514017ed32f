// Decodes the nodes of a hashtree.
import { isBytes, isCount, unpackMap } from "./pack.js";

/** @import { Bytes } from "./bytes.js" */

/**
 * @typedef {object} Link
 * @property {Bytes} hash
 * @property {Bytes | null} key
 * @property {number} type only a claim, as the size is, until the link is resolved
 * @property {number} size
 * @property {string} name
 * @property {Map<unknown, unknown>} [meta]
 */

/** @typedef {{type: number, links: Link[], size: number}} TreeNode */

export const BLOB = 0, FILE = 1, DIR = 2, FANOUT = 3;

/** @param {unknown} type */
const known = (type) => (isCount(type) && type <= FANOUT ? type : BLOB);

/** @param {unknown} fields @returns {Link | null} */
function decodeLink(fields) {
  if (!(fields instanceof Map)) return null;
  const hash = fields.get("h"), size = fields.get("s"), name = fields.get("n") ?? "", meta = fields.get("m") ?? undefined;
  let key = fields.get("k") ?? null;
  if (isBytes(key) && key.length === 33 && key[0] === 1) key = key.subarray(1); // later releases put a version first
  const valid = isBytes(hash) && hash.length === 32 && (key === null || (isBytes(key) && key.length === 32)) &&
    isCount(size) && typeof name === "string" && (meta === undefined || meta instanceof Map);
  return valid ? { hash, key, type: known(fields.get("t")), size, name, meta } : null;
}

/** Returns null for a block that is no node. @param {Bytes} plain @returns {TreeNode | null} */
export function decodeNode(plain) {
  const fields = unpackMap(plain), type = known(fields?.get("t")), list = fields?.get("l");
  if (type === BLOB || !Array.isArray(list)) return null;
  const links = list.map(decodeLink);
  return links.every((link) => link !== null) ? { type, links, size: links.reduce((sum, link) => sum + link.size, 0) } : null;
}
