// Puts content on the disk as it comes, by the best way that the browser has. None of it gets its name before all is there.
import { join, random, toHex } from "./bytes.js";

/** @import { Bytes } from "./bytes.js" */

/**
 * @typedef {object} Sink
 * @property {(part: Bytes) => Promise<void>} write
 * @property {() => Promise<Blob | null>} close returns what is still to be downloaded, if it has not gone to a file
 * @property {() => Promise<void>} abort
 */

/** @typedef {{showSaveFilePicker?: (options: {suggestedName: string}) => Promise<FileSystemFileHandle>}} Picker */

const PART = 8 << 20;
// Up to the first size content stays in memory. From the second it is worth a dialog not to have it on the disk twice.
const SPOOL_FROM = 32 << 20, PICK_FROM = 1 << 30;

/** @template T @param {IDBRequest<T>} request @returns {Promise<T>} */
const result = (request) => new Promise((resolve, reject) => {
  request.onsuccess = () => resolve(request.result);
  request.onerror = () => reject(request.error);
});

/** @template T @param {IDBDatabase} db @param {(store: IDBObjectStore) => IDBRequest<T>} act @returns {Promise<T>} once it is committed */
const transact = (db, act) => new Promise((resolve, reject) => {
  const transaction = db.transaction("parts", "readwrite"), request = act(transaction.objectStore("parts"));
  transaction.oncomplete = () => resolve(request.result);
  transaction.onabort = () => reject(transaction.error);
});

function openSpool() {
  const request = indexedDB.open("peer-receive");
  request.onupgradeneeded = () => request.result.createObjectStore("parts");
  return result(request);
}

/**
 * Returns a blob with the same bytes that lies on the disk. IndexedDB is the one storage that a page on plain http has.
 * The record is deleted at once, so nothing outlasts the tab, and the browser keeps the bytes while the blob is in use.
 * @param {IDBDatabase} db @param {Blob} part
 */
async function spool(db, part) {
  const key = toHex(random(16));
  await transact(db, (store) => store.put(part, key));
  /** @type {Blob} */
  const stored = await transact(db, (store) => store.get(key));
  await transact(db, (store) => store.delete(key));
  await stored.slice(-1).arrayBuffer(); // which fails in a browser that does not keep them
  return stored;
}

/** @param {number} size @returns {Promise<Sink>} */
async function blobSink(size) {
  const db = size < SPOOL_FROM ? null : await Promise.resolve().then(openSpool).catch(() => null);
  /** @type {Blob[]} */
  const parts = [];
  return {
    async write(bytes) {
      const part = new Blob([bytes]), kept = db && await spool(db, part).catch(() => null);
      if (!kept) {
        await part.slice(-1).arrayBuffer().catch(() => {
          throw new Error("The browser has no room for this much. Free some space, leave private browsing, or use “peer get”.");
        });
      }
      parts.push(kept ?? part);
    },
    close: async () => new Blob(parts, { type: "application/octet-stream" }),
    abort: async () => void parts.splice(0),
  };
}

/**
 * Must be called on a click. It returns null if the user cancels the dialog.
 * @param {string} name @param {number} size @returns {Promise<Sink | null>}
 */
export async function openSink(name, size) {
  const picker = /** @type {Picker} */ (window);
  if (size < PICK_FROM || !picker.showSaveFilePicker) return blobSink(size);
  try {
    const file = await (await picker.showSaveFilePicker({ suggestedName: name })).createWritable();
    return { write: (part) => file.write(part), close: () => file.close().then(() => null), abort: () => file.abort() };
  } catch (error) {
    return error instanceof DOMException && error.name === "AbortError" ? null : blobSink(size);
  }
}

/** Writes all of content in large parts, and closes the sink. @param {AsyncIterable<Bytes>} content @param {Sink} sink */
export async function pour(content, sink) {
  /** @type {Bytes[]} */
  const pending = [];
  let bytes = 0;
  try {
    for await (const piece of content) {
      pending.push(piece);
      if ((bytes += piece.length) < PART) continue;
      await sink.write(join(pending.splice(0)));
      bytes = 0;
    }
    if (bytes > 0) await sink.write(join(pending));
    return await sink.close();
  } catch (error) {
    await sink.abort().catch(() => {}); // the first error is the cause
    throw error;
  }
}
