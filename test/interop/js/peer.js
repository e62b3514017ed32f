// Runs the WebRTC peer of @hashtree/core 0.1.3 on loopback. It answers each line
// of JSON on standard input with one on standard output.
// Usage: node peer.js RELAY SESSION
import readline from "node:readline";
import { HashTree, LinkType, MemoryStore, nhashDecode, nhashEncode } from "@hashtree/core";
import * as rtc from "node-datachannel/polyfill";
import { finalizeEvent, generateSecretKey, getPublicKey, nip19, nip44 } from "nostr-tools";
import WebSocket from "ws";
import { put, write } from "./files.js";

Object.assign(globalThis, {
  WebSocket,
  RTCSessionDescription: rtc.RTCSessionDescription,
  RTCIceCandidate: rtc.RTCIceCandidate,
  // The package passes public STUN servers, which must never be dialled.
  RTCPeerConnection: class extends rtc.RTCPeerConnection {
    constructor() {
      super({ iceServers: [], bindAddress: "127.0.0.1" });
    }
  },
});
const { WebRTCStore } = await import("./node_modules/core3/dist/webrtc/index.js");
const { PeerId } = await import("./node_modules/core3/dist/webrtc/types.js");

const [relay, session] = process.argv.slice(2);
const secret = generateSecretKey();
const pubkey = getPublicKey(secret);
const localStore = new MemoryStore();
let answered = false;

const store = new WebRTCStore({
  pubkey,
  localStore,
  relays: [relay],
  helloInterval: 1000,
  requestTimeout: 60000,
  peerQueryDelay: 60000,
  signer: async (event) => finalizeEvent(event, secret),
  async giftWrap(inner, recipient) {
    answered ||= JSON.parse(inner.content).type === "answer";
    const once = generateSecretKey();
    const now = Math.floor(Date.now() / 1000);
    const content = nip44.encrypt(JSON.stringify({ pubkey, ...inner }), nip44.getConversationKey(once, recipient));
    return finalizeEvent({ kind: 25050, created_at: now, tags: [["p", recipient], ["expiration", `${now + 300}`]], content }, once);
  },
  giftUnwrap: async (event) => JSON.parse(nip44.decrypt(event.content, nip44.getConversationKey(secret, event.pubkey))),
});
store.myPeerId = new PeerId(pubkey, session); // the session decides whether peer offers
const connected = new Promise((resolve) => store.on((event) => event.type === "peer-connected" && resolve(event.peerId)));
store.start();

const commands = {
  async connect() {
    const npub = nip19.npubEncode((await connected).split(":")[0]);
    return { npub, answered };
  },
  async add({ path }) {
    return { link: nhashEncode((await put(new HashTree({ store }), path, {})).cid) };
  },
  async get({ link, path }) {
    await write(new HashTree({ store }), { type: LinkType.Dir, cid: nhashDecode(link) }, path);
    return {};
  },
};
for await (const line of readline.createInterface({ input: process.stdin })) {
  const request = JSON.parse(line);
  console.log(JSON.stringify(await commands[request.do](request)));
}
process.exit(0);
