//go:build !unix

package report

// descriptors is empty, as on Apache, where the system has no such count.
func (*figures) descriptors() {}
