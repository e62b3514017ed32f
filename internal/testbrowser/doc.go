// Package testbrowser drives a real, headless Chromium for tests with the build tag browser.
//
// Call testproc.Isolate first in TestMain, so that neither a page nor the browser can reach beyond loopback.
package testbrowser
