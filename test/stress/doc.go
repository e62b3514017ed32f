// Package stress puts real nodes through what they should survive: kills, hostile peers and long churn.
// Each test is small unless a flag makes it longer; docs/testing.md has the commands.
package stress
