// Package interop holds the tests that set Troupe beside Apache ZooKeeper, and
// that run other people's clients against it. They need Debian's packages:
//
//	apt-get install maven zookeeper-bin python3-kazoo libcurator-recipes-java default-jdk-headless
//	apt-get install krb5-kdc krb5-admin-server krb5-user python3-kerberos python3-pure-sasl
//	go test -tags interop ./bench/interop
//
// It is not for use outside Troupe.
package interop
