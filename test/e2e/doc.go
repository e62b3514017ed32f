// Package e2e tests real peer processes on loopback, and runs the commands in the docs.
package e2e
