// Package release builds what is shipped and uses it as a stranger would, outside the checkout.
// It is a test with the build tag release.
package release
