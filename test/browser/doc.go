// Package browser tests the node's pages in a real Chromium. Its tests have the build tag browser.
package browser
