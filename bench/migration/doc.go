// Package migration holds the tests that move data between real Apache ZooKeeper
// and Troupe processes. They need Java, and run with -tags interop.
package migration
