// Meets peers on Nostr relays, and keeps WebRTC connections to a few.
import { Signaller } from "./signal.js";

/** @import { NostrEvent } from "./nostr.js" */
/** @import { Endpoint, Signal } from "./signal.js" */
/** @typedef {{from: Endpoint, rtc: RTCPeerConnection, since: number, open: boolean}} Connection */

// In milliseconds.
const TEND_EVERY = 2000, HELLO_EVERY = 10_000, CONNECT_TIMEOUT = 15_000;
// Beside the sharer, which always has room.
const MAX_PEERS = 4, MAX_MESSAGE = 128 << 10;

export class Swarm {
  #signaller = new Signaller();
  /** @type {Map<string, WebSocket | null>} by URL */
  #relays;
  /** @type {Map<string, Connection>} by key */
  #connections = new Map();
  /** @type {Set<string>} the keys of those that sent wrong bytes */
  #banned = new Set();
  #helloed = 0;
  #knocked = 0;
  #unreachable = false; // a peer has answered, and no connection came of it
  #timer;
  #options;

  /**
   * @param {object} options
   * @param {string[]} options.relays
   * @param {string} options.sharer its key, or ""
   * @param {string[]} options.stun host:port of each
   * @param {(channel: RTCDataChannel, isSharer: boolean, ban: () => void) => void} options.opened
   */
  constructor(options) {
    this.#options = options;
    this.#relays = new Map(options.relays.map((url) => [url, null]));
    this.#timer = setInterval(() => this.#tend(), TEND_EVERY);
    this.#tend();
  }

  close() {
    clearInterval(this.#timer);
    for (const socket of this.#relays.values()) socket?.close();
    for (const c of this.#connections.values()) this.#drop(c);
  }

  /** Says why there is no peer. */
  trouble() {
    if (this.#openRelays().length === 0) {
      const blocked = location.protocol === "https:" && this.#options.relays.every((url) => !url.startsWith("wss:"));
      return blocked
        ? "A page on https may not use this ticket's ws:// relay. Open the http:// address that “peer share” printed."
        : "The sharer cannot be reached. Check that it is still sharing, and that you are on its network.";
    }
    return this.#unreachable || this.#connections.size > 0
      ? "A peer has answered, but WebRTC has found no way to it yet. A firewall may be blocking UDP."
      : "The relay is reached, but no peer answers. Check that the sharer is running, and that this device's clock is right.";
  }

  #openRelays() {
    return [...this.#relays.values()].filter((socket) => socket !== null).filter((socket) => socket.readyState === WebSocket.OPEN);
  }

  /** @param {NostrEvent} event @param {WebSocket[]} sockets */
  #publish(event, sockets) {
    for (const socket of sockets) if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(["EVENT", event]));
  }

  #tend() {
    for (const [url, socket] of this.#relays) if (!socket || socket.readyState === WebSocket.CLOSED) this.#relays.set(url, this.#dial(url));
    for (const c of this.#connections.values()) {
      if (c.open || performance.now() - c.since < CONNECT_TIMEOUT) continue;
      this.#unreachable = true;
      this.#drop(c);
    }
    this.#call(this.#openRelays(), performance.now() - this.#helloed >= HELLO_EVERY);
  }

  /** Knocks for the sharer, and perhaps greets everyone. @param {WebSocket[]} sockets @param {boolean} everyone */
  #call(sockets, everyone) {
    const { sharer } = this.#options;
    if (sharer && this.#wants(sharer)) this.#publish(this.#signaller.hello(sharer), sockets);
    if (everyone && this.#connections.size < MAX_PEERS) {
      this.#helloed = performance.now();
      this.#publish(this.#signaller.hello(), sockets);
    }
  }

  /** @param {string} key */
  #wants(key) {
    return !this.#connections.has(key) && !this.#banned.has(key) && (key === this.#options.sharer || this.#connections.size < MAX_PEERS);
  }

  /** @param {string} url */
  #dial(url) {
    let socket;
    try {
      socket = new WebSocket(url);
    } catch {
      return null; // the URL is bad, or is not allowed on this page
    }
    socket.onopen = () => {
      socket.send(JSON.stringify(["REQ", "signals", ...this.#signaller.filters()]));
      this.#call([socket], true);
    };
    socket.onmessage = ({ data }) => {
      let signal;
      try {
        const [verb, , event] = data.length <= MAX_MESSAGE ? JSON.parse(data) : [];
        signal = verb === "EVENT" && this.#signaller.open(event);
      } catch {
        return; // it is no message
      }
      if (signal) this.#handle(signal, socket);
    };
    return socket;
  }

  /** @param {Signal} signal @param {WebSocket} socket */
  #handle({ from, hello, offer, candidates = [] }, socket) {
    const c = this.#connections.get(from.key);
    if (hello && this.#wants(from.key) && performance.now() - this.#knocked >= TEND_EVERY / MAX_PEERS) {
      this.#knocked = performance.now();
      this.#publish(this.#signaller.hello(from.key), [socket]);
    } else if (offer && this.#wants(from.key)) {
      this.#answer(from, offer, socket);
    } else if (c?.from.session === from.session && !c.open) {
      for (const candidate of candidates) c.rtc.addIceCandidate({ candidate, sdpMLineIndex: 0 }).catch(() => {}); // another may work
    }
  }

  /** @param {Endpoint} from @param {string} offer @param {WebSocket} socket */
  async #answer(from, offer, socket) {
    const rtc = new RTCPeerConnection({ iceServers: this.#options.stun.map((server) => ({ urls: `stun:${server}` })) });
    const c = { from, rtc, since: performance.now(), open: false };
    this.#connections.set(from.key, c);
    rtc.onconnectionstatechange = () => {
      if (rtc.connectionState !== "failed") return;
      this.#unreachable ||= !c.open;
      this.#drop(c);
    };
    rtc.onicecandidate = ({ candidate }) => {
      if (candidate?.candidate) this.#publish(this.#signaller.envelope(from, { type: "candidates", candidates: [candidate.toJSON()] }), [socket]);
    };
    rtc.ondatachannel = ({ channel }) => {
      if (channel.label !== "hashtree" || c.open) return;
      c.open = true;
      channel.addEventListener("close", () => this.#drop(c));
      this.#options.opened(channel, from.key === this.#options.sharer, () => {
        this.#banned.add(from.key);
        this.#drop(c);
      });
    };
    try {
      await rtc.setRemoteDescription({ type: "offer", sdp: offer });
      const answer = await rtc.createAnswer();
      this.#publish(this.#signaller.envelope(from, { type: "answer", sdp: answer.sdp ?? "" }), [socket]);
      await rtc.setLocalDescription(answer);
    } catch {
      this.#drop(c); // the offer is bad
    }
  }

  /** @param {Connection} c */
  #drop(c) {
    c.rtc.close();
    if (this.#connections.get(c.from.key) === c) this.#connections.delete(c.from.key);
  }
}
