//go:build !unix

package file

// confine has no resource limits to set here.
func confine() error { return nil }
