// Package kinds is the conformance suite: what every tool kind must do with a
// secret, checked through a real server against a real receiver.
//
// To add a kind, describe it as a subject and pass that to conform.
package kinds
