package cli

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/cmd/internal/dev"
)

// defaultServers is the whole of troupe dev's ensemble while that has the default
// port, so that the commands go on working when its first member is killed.
func defaultServers() string {
	return cmp.Or(os.Getenv("TROUPE_SERVER"), strings.Join(dev.FindRunning().Servers, ","), "127.0.0.1:2181")
}

// accessFlags are the flags for TLS and logins, which the commands share.
type accessFlags struct {
	digest, sasl  string
	useKerberos   bool
	kerberos      client.Kerberos
	tls           bool
	ca, cert, key string
}

func (f *accessFlags) add(cmd *cobra.Command) {
	f.addPasswordsAndTLS(cmd)
	flags := cmd.Flags()
	flags.BoolVar(&f.useKerberos, "kerberos", false, "log in with the Kerberos tickets of kinit; the next three flags imply it")
	flags.StringVar(&f.kerberos.Principal, "principal", "", "log in as this Kerberos `PRINCIPAL`")
	flags.StringVar(&f.kerberos.Keytab, "keytab", "", "the `FILE` with that principal's keys, to do without kinit")
	flags.StringVar(&f.kerberos.Service, "server-principal", "", "the servers' `PRINCIPAL`, if it is not zookeeper/_HOST")
}

func (f *accessFlags) addPasswordsAndTLS(cmd *cobra.Command) {
	f.addCertificates(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.digest, "digest", "", "log in as `USER` under the digest scheme; the password is $TROUPE_PASSWORD, or asked for")
	flags.StringVar(&f.sasl, "sasl", "", "log in as `USER` with SASL DIGEST-MD5; the password as for --digest")
	flags.BoolVar(&f.tls, "tls", false, "use TLS; --ca and --cert imply it")
	cmd.MarkFlagsMutuallyExclusive("digest", "sasl")
}

func (f *accessFlags) addCertificates(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.ca, "ca", "", "trust the authorities in this PEM `FILE` instead of the system's")
	flags.StringVar(&f.cert, "cert", "", "present the certificate in this PEM `FILE`")
	flags.StringVar(&f.key, "key", "", "the PEM `FILE` with its key, if --cert has none")
}

func (f *accessFlags) clientOptions(cmd *cobra.Command) (options []client.Option, err error) {
	config, err := f.tlsConfig()
	if err != nil {
		return nil, err
	}
	if config != nil {
		options = append(options, client.WithTLS(config))
	}
	if f.useKerberos || f.kerberos != (client.Kerberos{}) {
		if f.sasl != "" {
			return nil, errors.New("--sasl logs in with a password; leave it out to use Kerberos")
		}
		options = append(options, client.WithKerberos(f.kerberos))
	}
	if f.digest+f.sasl == "" {
		return options, nil
	}
	logIn, user := client.WithDigest, f.digest
	if f.sasl != "" {
		logIn, user = client.WithSASL, f.sasl
	}
	password, err := askPassword(user, cmd.ErrOrStderr())
	return append(options, logIn(user, password)), err
}

// askPassword keeps the password off the command line, where others can see it.
func askPassword(user string, prompt io.Writer) (string, error) {
	if password, ok := os.LookupEnv("TROUPE_PASSWORD"); ok {
		return password, nil
	}
	if !onTerminal(os.Stdin) {
		return "", errors.New("there is no terminal to ask for a password on: set TROUPE_PASSWORD")
	}
	fmt.Fprintf(prompt, "Password for %s: ", user)
	defer fmt.Fprintln(prompt)
	password, err := term.ReadPassword(int(os.Stdin.Fd()))
	return string(password), err
}

// tlsConfig is nil unless a flag asks for TLS.
func (f *accessFlags) tlsConfig() (*tls.Config, error) {
	if !f.tls && f.ca+f.cert+f.key == "" {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if f.ca != "" {
		pem, err := os.ReadFile(f.ca)
		if err != nil {
			return nil, fmt.Errorf("--ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--ca: %s holds no PEM certificate", f.ca)
		}
	}
	if f.cert+f.key != "" {
		pair, err := tls.LoadX509KeyPair(f.cert, cmp.Or(f.key, f.cert))
		if err != nil {
			return nil, fmt.Errorf("--cert and --key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
