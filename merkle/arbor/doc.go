// Package arbor reads, checks and signs the nodes of the Arbor Forest: identities, communities and replies.
//
// A node is valid if [Parse] takes it, its author's [Key] verifies it, and a reply [Node.Fits] its parent.
// None of these looks at a clock. Where the specification and its reference
// implementation disagree, as on the numbers of the types, this follows the implementation.
package arbor
