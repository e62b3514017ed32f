package main

import (
	"context"
	"encoding/json"
	"io"
	"os"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// A stream goes over TCP, with libp2p's default security and multiplexer.
const protocol = "/bare"

func serveStreams(size int64, ip string) {
	h := must(libp2p.New(libp2p.ListenAddrStrings("/ip4/"+ip+"/tcp/0"), libp2p.DisableRelay()))
	h.SetStreamHandler(protocol, func(s network.Stream) { pour(s, size, 256<<10) })
	check(json.NewEncoder(os.Stdout).Encode(h.Addrs()[0].String() + "/p2p/" + h.ID().String()))
	must(io.Copy(io.Discard, os.Stdin))
}

func readStream(size int64, address string) {
	ctx, to := context.Background(), must(peer.AddrInfoFromString(address))
	h := must(libp2p.New(libp2p.NoListenAddrs, libp2p.DisableRelay()))
	check(h.Connect(ctx, *to))
	drain(must(h.NewStream(ctx, to.ID, protocol)), size)
}
