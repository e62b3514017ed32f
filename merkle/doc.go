// Package merkle groups the verified data structures, one sub-package for
// each system. They hash, encrypt and check; they do no I/O of their own.
package merkle
