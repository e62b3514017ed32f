// Uses a Blossom server through the reference's BlossomStore, and prints the result.
// Usage: node blossom.js URL NSEC put PATH | get LINK PATH | delete LINK
import { BlossomStore, HashTree, LinkType, nhashDecode, nhashEncode } from "@hashtree/core";
import { finalizeEvent, nip19 } from "nostr-tools";
import { put, write } from "./files.js";

const [url, nsec, verb, ...rest] = process.argv.slice(2);
const store = new BlossomStore({ servers: [{ url, write: true }], signer: async (event) => finalizeEvent(event, nip19.decode(nsec).data) });
const tree = new HashTree({ store });

const verbs = {
  put: async (path) => ({ link: nhashEncode((await put(tree, path, {})).cid) }),
  get: async (link, path) => (await write(tree, { type: LinkType.Dir, cid: nhashDecode(link) }, path), {}),
  async delete(link) {
    const { hash } = nhashDecode(link);
    return { answers: [await store.has(hash), await store.delete(hash), await store.has(hash), await store.delete(hash)] };
  },
};
console.log(JSON.stringify(await verbs[verb](...rest)));
