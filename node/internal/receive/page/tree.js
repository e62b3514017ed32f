// Reads files and folders from verified blocks, by the rules of the Go package merkle/hashtree.
import { equal, fromText, join, toHex } from "./bytes.js";
import { decrypt } from "./chk.js";
import { BLOB, DIR, FANOUT, FILE, decodeNode } from "./node.js";
import { sha256 } from "./sha256.js";
import { quote } from "./text.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Link } from "./node.js" */

/**
 * A file, a symlink or a folder, with the totals at and below it.
 * @typedef {object} Entry
 * @property {Link} link
 * @property {Entry[]} [children] of a folder
 * @property {string} [target] of a symlink
 * @property {number} size
 * @property {number} files
 * @property {number} count of entries
 * @property {number} height
 */

export const MAX_BLOCK = 16 << 20;
const CHUNK = 2 << 20, MAX_LISTING = 128 << 20, MAX_ENTRIES = 1_000_000, MAX_SIZE = 2 ** 50, MAX_NODE_DEPTH = 64, MAX_FOLDER_DEPTH = 256, MAX_NAME = 255;
const EMPTY = sha256(new Uint8Array());

// How much content is asked for ahead of what is being written. A small piece counts for more.
const WINDOW = 12 << 20, MIN_WEIGHT = 48 << 10;

/** @param {string} limit */
const overLimit = (limit) => new Error(`The content is over this page's limit of ${limit}.`);

/** @param {Link} link */
const mislabelled = (link) => new Error(`Block ${toHex(link.hash).slice(0, 12)} is not what its link claims. Try “peer get”, or ask for a new link.`);

/** Refuses names that would lead out of a folder, or onto one another, when it is unpacked. @param {Link[]} links */
function checkNames(links) {
  const seen = new Set();
  for (const { name } of links) {
    if (/^\.?$|[/\0]|(^|\\)\.\.($|\\)/.test(name) || fromText(name).length > MAX_NAME) {
      throw new Error(`The folder has the unsafe name ${quote(name)}, so it is not saved.`);
    }
    if (seen.size === seen.add(name.toLowerCase()).size) {
      throw new Error(`The folder has two names like ${quote(name)}, which many disks take for one. Use “peer get --case-sensitive”.`);
    }
  }
}

export class Tree {
  #get;
  /** @type {Map<string, Promise<Omit<Entry, "link">>>} so that a folder is read once, however often it is linked */
  #folders = new Map();
  #listed = 0;

  /** @param {(hash: Bytes) => Promise<Bytes>} get returns a block that has been checked against its hash */
  constructor(get) {
    this.#get = get;
  }

  /** @param {Link} link */
  async #open(link) {
    const stored = await this.#get(link.hash), plain = link.key ? await decrypt(stored, link.key) : stored;
    if (!plain) throw new Error("The key does not decrypt the content. Ask for the link again.");
    return plain;
  }

  /**
   * Returns what a link and a path name, with every folder below it read and its names checked.
   * @param {Link} root @param {string[]} path
   */
  async survey(root, path) {
    if (root.key && decodeNode(await this.#get(root.hash))) root = { ...root, key: null }; // some writers give a key beside a plain root
    let at = await this.#resolve(root);
    for (const name of path) {
      const next = at.type === DIR && (await this.#list(at)).find((link) => link.name === name);
      if (!next) throw new Error(`There is no ${quote(name)} in this link.`);
      at = await this.#resolve(next);
    }
    return this.#entry(at, 0);
  }

  /** Returns a link with its true type and size. Nothing marks a block as a node, and some writers label wrongly. @param {Link} link */
  async #resolve(link) {
    const plain = await this.#open(link);
    const node = link.type === BLOB && link.size === plain.length ? null : decodeNode(plain), isFile = node?.type === FILE && node.size === link.size;
    if (!node || (link.type === FILE && link.size === plain.length && !isFile)) return { ...link, type: BLOB, size: plain.length };
    const file = { ...link, type: FILE, size: node.size };
    const isFolder = node.type !== FILE || link.type >= DIR || (link.type !== FILE && !isFile && await this.#holdsListing(file));
    return isFolder ? { ...link, type: DIR } : file;
  }

  /** Reports whether a file's content is a folder's node, which its first bytes nearly always rule out. @param {Link} file */
  async #holdsListing(file) {
    const { value: first } = await this.#pieces(file, 0).next();
    if (!first || file.size > MAX_LISTING) return false;
    const head = await this.#load(first);
    return head[0] >> 4 === 8 && head[1] === 0xa1 && (decodeNode(await this.#read(file, 0))?.type ?? FILE) !== FILE;
  }

  /** Returns a folder's entries, from all the parts that it is split into. @param {Link} dir @returns {Promise<Link[]>} */
  async #list(dir, depth = 0) {
    if (depth >= MAX_NODE_DEPTH) throw overLimit(`${MAX_NODE_DEPTH} nodes in one another`);
    let node = decodeNode(await this.#open(dir));
    if (node?.type === FILE) {
      if (node.size > MAX_LISTING) throw overLimit("128 MiB for a folder's listing");
      node = decodeNode(await this.#read({ ...dir, type: FILE, size: node.size }, 0));
    }
    if (!node || node.type === FILE) throw mislabelled(dir);
    if ((this.#listed += node.links.length) > MAX_ENTRIES) throw overLimit("a million entries");
    const split = node.type === FANOUT || node.links.every((link) => link.type === DIR && !link.meta && /^_chunk_\d+$/.test(link.name));
    return split ? (await Promise.all(node.links.map((part) => this.#list(part, depth + 1)))).flat() : node.links;
  }

  /** @param {Link} link which is resolved, or is checked when its content comes @param {number} depth @returns {Promise<Entry>} */
  async #entry(link, depth) {
    const target = link.meta?.get("symlink"), leaf = { link, size: 0, files: 0, count: 1, height: 0 };
    if (link.type !== DIR && link.size > MAX_SIZE) throw overLimit("1 PiB");
    if (link.type !== DIR) return typeof target === "string" ? { ...leaf, target } : { ...leaf, size: link.size, files: 1 };
    if (depth > MAX_FOLDER_DEPTH) throw overLimit(`${MAX_FOLDER_DEPTH} folders in one another`);
    const id = toHex(link.hash) + toHex(link.key ?? new Uint8Array()), folder = this.#folders.get(id) ?? this.#folder(link, depth);
    this.#folders.set(id, folder);
    return { link, ...await folder };
  }

  /** @param {Link} dir @param {number} depth */
  async #folder(dir, depth) {
    const links = await this.#list(dir);
    checkNames(links);
    const children = await Promise.all(links.map(async (link) => {
      const trusted = link.type === BLOB && (link.size > 0 ? link.size <= CHUNK : equal(link.key ?? link.hash, EMPTY));
      return this.#entry(trusted ? link : await this.#resolve(link), depth + 1);
    }));
    const sum = { children, size: 0, files: 0, count: 1, height: 0 };
    for (const child of children) {
      sum.size += child.size;
      sum.files += child.files;
      sum.count += child.count;
      sum.height = Math.max(sum.height, child.height + 1);
    }
    if (sum.count > MAX_ENTRIES) throw overLimit("a million entries");
    if (sum.size > MAX_SIZE) throw overLimit("1 PiB");
    if (sum.height > MAX_FOLDER_DEPTH + 1) throw overLimit(`${MAX_FOLDER_DEPTH} folders in one another`);
    return sum;
  }

  /**
   * Yields the links of a file's blocks, in order. It fetches only the nodes above them.
   * @param {Link} file @param {number} depth @returns {AsyncGenerator<Link & {depth: number}, void>}
   */
  async *#pieces(file, depth) {
    if (depth > MAX_NODE_DEPTH) throw overLimit(`${MAX_NODE_DEPTH} nodes in one another`);
    if (file.size === 0) return;
    const plain = file.type === BLOB && file.size <= MAX_BLOCK ? null : await this.#open(file), node = plain && decodeNode(plain);
    if (node?.type === FILE && node.size === file.size) {
      for (const link of node.links) yield* this.#pieces(link, depth + 1);
    } else if (!plain || plain.length === file.size) { // some writers label a lone chunk as a node
      yield { ...file, depth };
    } else {
      throw mislabelled(file);
    }
  }

  /** @param {Link & {depth: number}} piece @returns {Promise<Bytes>} */
  async #load(piece) {
    const plain = await this.#open(piece);
    return plain.length === piece.size ? plain : this.#read({ ...piece, type: FILE }, piece.depth); // and some a node as a chunk
  }

  /** @param {Link} file @param {number} depth */
  async #read(file, depth) {
    const parts = [];
    for await (const piece of this.#pieces(file, depth)) parts.push(await this.#load(piece));
    return join(parts);
  }

  /**
   * Yields each entry that walk does, and after a file its verified content, in order and in pieces. It fetches well ahead.
   * @param {Entry} top @param {string} name @returns {AsyncGenerator<Placed | Bytes, void>}
   */
  async *content(top, name) {
    /** @type {{weight: number, item: Placed | Promise<Bytes>}[]} */
    const queue = [];
    let weight = 0;
    /** @param {number} room */
    async function* drain(room) {
      for (let next; weight > room && (next = queue.shift()); weight -= next.weight) yield await next.item;
    }
    for (const placed of walk(top, name)) {
      queue.push({ weight: 1, item: placed });
      weight++;
      if (placed.entry.children || placed.entry.size === 0) continue;
      for await (const piece of this.#pieces(placed.entry.link, 0)) {
        const next = { weight: Math.max(piece.size, MIN_WEIGHT), item: this.#load(piece) };
        next.item.catch(() => {}); // it is thrown in its turn
        queue.push(next);
        weight += next.weight;
        yield* drain(WINDOW);
      }
    }
    yield* drain(0);
  }
}

/** @typedef {{path: string, entry: Entry}} Placed */

/** Yields an entry and all below it, each folder before what it has. @param {Entry} entry @param {string} path @returns {Generator<Placed, void>} */
export function* walk(entry, path) {
  yield { path, entry };
  for (const child of entry.children ?? []) yield* walk(child, `${path}/${child.link.name}`);
}
