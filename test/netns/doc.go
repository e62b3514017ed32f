// Package netns tests the network modes between hosts that are Linux network
// namespaces, with no route to anything else. The tests have the build tag
// netns, and need iproute2 and util-linux.
package netns
