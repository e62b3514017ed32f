// Package netns tests the network modes between hosts that are Linux network
// namespaces, with no route to anything else. The tests have the build tag
// netns, and need iproute2 and util-linux. Those with the tag nat put the hosts
// behind NATs, and need nftables too.
package netns
