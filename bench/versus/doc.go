// Package versus runs peer, its rivals and some ceilings in turns, as real processes on the same data, and checks every copy.
// It is a test with the build tag versus. docs/performance.md has the command.
package versus
