// Prints the link that @hashtree/core gives a file or folder.
// Usage: node root.js PATH [--plain]
import { HashTree, nhashEncode } from "@hashtree/core";
import { put } from "./files.js";

const discard = { put: async () => true, get: async () => null, has: async () => false, delete: async () => false };
const root = await put(new HashTree({ store: discard }), process.argv[2], { unencrypted: process.argv.includes("--plain") });
console.log(JSON.stringify({ link: nhashEncode(root.cid), size: root.size }));
