// Package contract holds peer to its two promises: what a program uses of a release stays, and what a release has stored opens.
//
// The files in testdata list the exported Go names, the commands, the JSON fields and the routes. A test fails if one
// of those lines is no longer true, or if something new is not listed; -record adds the new lines and never removes one.
package contract
