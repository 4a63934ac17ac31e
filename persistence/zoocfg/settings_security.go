package zoocfg

import (
	"fmt"
	"slices"
	"strings"
)

func authSettings(a *Auth) []setting {
	provider := func(class string) error {
		switch strings.TrimPrefix(class, "org.apache.zookeeper.server.auth.") {
		case "SASLAuthenticationProvider":
			a.SASL = true
		case "X509AuthenticationProvider":
			a.X509 = true
		case "EnsembleAuthenticationProvider":
			a.Ensemble = true
		case "DigestAuthenticationProvider", "IPAuthenticationProvider", "":
		default:
			a.JavaProviders = append(a.JavaProviders, class)
			return warning(fmt.Sprintf("%q is Java code, which Troupe cannot run; nobody can log in by its scheme, and ACL entries of that scheme admit nobody", class))
		}
		return nil
	}
	superUser := func(name string) error {
		if name != "" {
			a.SuperSASL = append(a.SuperSASL, name)
		}
		return nil
	}
	return []setting{
		{"skipACL", "no", yesNo(&a.SkipACL), "With `yes`, every client may do everything"},
		{"authProvider.*", "", custom(provider), "`org.apache.zookeeper.server.auth.SASLAuthenticationProvider` allows `sasl` in ACLs, and `X509AuthenticationProvider` allows `x509`, as a TLS port does. `EnsembleAuthenticationProvider` turns on `ensemble`. Other classes draw a warning, and their schemes admit nobody"},
		{"java.security.auth.login.config", "", path(&a.JAASFile), "JAAS file with the passwords or the Kerberos principals for SASL"},
		{"sasl.serverconfig", "Server", text(&a.JAASSection), "The section of that file to use"},
		{"DigestAuthenticationProvider.superDigest", "", secret(&a.SuperDigest), "The `digest` id that passes every ACL"},
		{"superUser", "", custom(superUser), "A SASL user who passes every ACL"},
		{"superUser.*", "", custom(superUser), "More of them, under any suffix"},
		{"X509AuthenticationProvider.superUser", "", text(&a.SuperX509), "The certificate subject that passes every ACL"},
		{"SASLAuthenticationProvider.superPassword", "", secret(&a.SuperPassword), "Replaces the password that the JAAS file has for the user `super`"},
		{"letAnySaslUserDoX", "", text(&a.AnySASLUser), "The `sasl` id that stands for every SASL user in an ACL"},
		{"allowSaslFailedClients", "false", boolean(&a.KeepFailedSASL), "Let a client that fails SASL go on without that identity, unless SASL is required"},
		{"fips-mode", "false", boolean(&a.FIPS), "With `true`, clients cannot log in by DIGEST-MD5. It does nothing else"},
		{"sessionRequireClientSASLAuth", "false", boolean(&a.RequireSASL), "Serve only connections that have passed SASL"},
		{"enforce.auth.enabled", "false", boolean(&a.Enforce), "Serve only connections that have an identity in one of `enforce.auth.schemes`"},
		{"enforce.auth.schemes", "", list(&a.EnforcedSchemes), "Any of `sasl`, `x509`, `digest` and `ip`, with commas between"},
		{"audit.enable", "false", boolean(&a.Audit), "Log every write with its user and address, whatever `log.level` is"},
	}
}

func clientTLSSettings(c *Clients) []setting {
	return slices.Concat([]setting{
		{"secureClientPort", "0", port(&c.Secure.Port), "Port for clients with TLS; 0 for none"},
		{"secureClientPortAddress", "", host(&c.Secure.Host), "Address of that port; all of them if unset, loopback without a file"},
		{"client.portUnification", "false", boolean(&c.Unified), "Accept TLS on `clientPort` too"},
		{"ssl.clientHostnameVerification", "false", boolean(&c.TLS.VerifyCallers), "A client's certificate must be for the address that it calls from"},
		{"ssl.allowReverseDnsLookup", "false", boolean(&c.TLS.LookUpCallers), "A name of that address will do too"},
		{"ssl.hostnameVerification", "true", boolean(&c.TLS.VerifyHosts), "With `false`, that check is off in any case"},
		{"javax.net.ssl.trustStore", "", path(&c.JavaTrustStore.Path), "Java's own trust store, which stands in for a missing one here and between members"},
		{"javax.net.ssl.trustStorePassword", "", secret(&c.JavaTrustStore.Password), "Its password"},
	}, tlsSettings("ssl.", &c.TLS))
}

func peerTLSSettings(e *Ensemble) []setting {
	return slices.Concat([]setting{
		{"sslQuorum", "false", boolean(&e.Secure), "Use TLS on the peer and election ports"},
		{"portUnification", "false", boolean(&e.Unified), "Accept both TLS and plain connections there, while an ensemble changes over"},
		{"ssl.quorum.hostnameVerification", "true", boolean(&e.TLS.VerifyHosts), "A member's certificate must be for the host in its server line"},
		{"ssl.quorum.clientHostnameVerification", "true", boolean(&e.TLS.VerifyCallers), "With `false`, that holds only for the member that was dialed"},
		{"ssl.quorum.allowReverseDnsLookup", "true", boolean(&e.TLS.LookUpCallers), "A server with no line may show a certificate for a name of its address, and not only for the address"},
	}, tlsSettings("ssl.quorum.", &e.TLS))
}

func tlsSettings(prefix string, t *TLS) []setting {
	return slices.Concat(
		storeSettings(prefix+"keyStore.", &t.KeyStore, "File with this server's key and certificate chain"),
		storeSettings(prefix+"trustStore.", &t.TrustStore, "File with the certificates to trust"),
		[]setting{
			{prefix + "clientAuth", "need", mildly(oneOf(&t.ClientAuth, ClientAuthNeed, ClientAuthWant, ClientAuthNone)), "Whether a caller must show a certificate: `need`, `want` or `none`"},
			{prefix + "crl", "false", boolean(&t.CRL), "Refuse a certificate unless the [revocation list](security.md#revocation) that it names clears it"},
			{prefix + "ocsp", "false", boolean(&t.OCSP), "The same, but first ask the OCSP responder that it names"},
			// The second comes later, and so wins, as it does in Apache.
			{prefix + "protocol", "", mildly(custom(t.setProtocol)), "`TLSv1.3` or `TLSv1.2` allows only that version"},
			{prefix + "enabledProtocols", "", list(&t.Protocols), "The versions allowed, of those two; both if unset"},
			{prefix + "ciphersuites", "", list(&t.CipherSuites), "The suites allowed, by IANA name."},
		})
}

func (t *TLS) setProtocol(name string) error {
	switch name {
	case "TLSv1.2", "TLSv1.3":
		t.Protocols = []string{name}
	case "TLS":
	default:
		return fmt.Errorf("%q is neither TLSv1.2 nor TLSv1.3", name)
	}
	return nil
}

func storeSettings(prefix string, s *Store, doc string) []setting {
	return []setting{
		{prefix + "location", "", path(&s.Path), doc},
		{prefix + "password", "", secret(&s.Password), "Its password"},
		{prefix + "passwordPath", "", path(&s.PasswordFile), "File that holds its password instead"},
		{prefix + "type", "", mildly(checked("PEM", "PKCS12", "JKS", "")), "`PEM`, `PKCS12` or `JKS`; the file's content decides. `BCFKS` cannot be read"},
	}
}
