// Package bench measures the peer program against ceilings and rivals in the same run.
// docs/performance.md has the method and the current figures.
package bench
