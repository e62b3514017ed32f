// Package interop tests the peer program against the real npm @hashtree/core.
// The tests have the build tag interop, and need `npm ci` in the folder js.
package interop
