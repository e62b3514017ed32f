// Package hppr has the stored formats of HPPR: hashes, HSB3 keys and
// signatures, packets in their full, thin and trailer forms, coordinates and
// chunk manifests.
//
// A Blob is bytes. A Plex puts a Blob at a coordinate, with a time and headers.
// A Seal is a signature around a Plex. Each is named by its BLAKE3 hash.
//
// Parsers take only the canonical form and never repair it. docs/hppr.md lists
// the choices that were made where the specification is silent.
package hppr
