// Package interop tests the peer program against the real npm packages: @hashtree/core,
// hypercore and hyperdrive. The tests have the build tag interop, and need
// `npm ci` in the folders js, hypercore/4.20 and hypercore/4.15.
package interop
