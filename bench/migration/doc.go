// Package migration holds the tests that move data between Apache ZooKeeper and
// Troupe. Most run real processes, and so need Java and -tags interop.
package migration
