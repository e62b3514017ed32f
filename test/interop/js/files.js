// Moves files between the disk and the reference's HashTree.
import fs from "node:fs";
import path from "node:path";
import { LinkType } from "@hashtree/core";

const chunkSize = 2 << 20;

// put stores a file or folder, and returns its directory entry. The reference
// leaves an entry's type, size and metadata to its caller; these are peer's.
export async function put(tree, at, options) {
  const stat = fs.lstatSync(at);
  const name = path.basename(at);
  if (stat.isDirectory()) {
    const entries = [];
    for (const child of fs.readdirSync(at)) entries.push(await put(tree, path.join(at, child), options));
    return { name, type: LinkType.Dir, ...(await tree.putDirectory(entries, options)) };
  }
  if (stat.isSymbolicLink()) {
    return { name, type: LinkType.Blob, meta: { symlink: fs.readlinkSync(at) }, ...(await tree.putFile(new Uint8Array(), options)) };
  }
  const file = await tree.putFile(new Uint8Array(fs.readFileSync(at)), options);
  return { name, type: file.size > chunkSize ? LinkType.File : LinkType.Blob, meta: stat.mode & 0o100 ? { exec: true } : undefined, ...file };
}

// write is the reverse of put.
export async function write(tree, entry, at) {
  if (entry.type === LinkType.Dir) {
    fs.mkdirSync(at);
    for (const child of await tree.listDirectory(entry.cid)) await write(tree, child, path.join(at, child.name));
  } else if (entry.meta?.symlink) {
    fs.symlinkSync(entry.meta.symlink, at);
  } else {
    const content = await tree.readFile(entry.cid);
    if (!content) throw new Error(`no peer gave ${at}`);
    fs.writeFileSync(at, content, { mode: entry.meta?.exec ? 0o700 : 0o600 });
  }
}
