package main

import (
	"encoding/json"
	"io"
	"net"
	"os"

	"github.com/pion/ice/v4"
	"github.com/pion/webrtc/v4"
)

// channel connects with pion's default transport settings, and returns a detached data channel whose writes block.
func channel(ip string, offers bool) io.ReadWriter {
	var s webrtc.SettingEngine
	s.DetachDataChannels()
	s.EnableDataChannelBlockWrite(true)
	s.SetIncludeLoopbackCandidate(true)
	s.SetIPFilter(net.ParseIP(ip).Equal)
	s.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	pc := must(webrtc.NewAPI(webrtc.WithSettingEngine(s)).NewPeerConnection(webrtc.Configuration{}))
	dc := must(pc.CreateDataChannel("bare", &webrtc.DataChannelInit{Negotiated: new(true), ID: new(uint16(0))}))
	opened := make(chan io.ReadWriter, 1)
	dc.OnOpen(func() { opened <- must(dc.Detach()) })
	tell := func(ours webrtc.SessionDescription) {
		gathered := webrtc.GatheringCompletePromise(pc)
		check(pc.SetLocalDescription(ours))
		<-gathered
		check(json.NewEncoder(os.Stdout).Encode(pc.LocalDescription()))
	}
	if offers {
		tell(must(pc.CreateOffer(nil)))
	}
	var theirs webrtc.SessionDescription
	check(json.NewDecoder(os.Stdin).Decode(&theirs))
	if check(pc.SetRemoteDescription(theirs)); !offers {
		tell(must(pc.CreateAnswer(nil)))
	}
	return <-opened
}

func serveChannel(size int64, ip string) {
	pour(channel(ip, true), size, 32<<10)
	must(io.Copy(io.Discard, os.Stdin))
}

func readChannel(size int64, ip string) { drain(channel(ip, false), size) }
