package words

import (
	"bytes"
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
)

func srvr(out *bytes.Buffer, src report.Source) {
	heading(out, src)
	summary(out, src)
}

func stat(out *bytes.Buffer, src report.Source) {
	heading(out, src)
	out.WriteString("Clients:\n")
	clients(out, src, false)
	summary(out, src)
}

func heading(out *bytes.Buffer, src report.Source) {
	fmt.Fprintf(out, "Zookeeper version: %s\n", src.Settings().FullVersion())
	if src.Member().Role == zab.ReadOnly {
		out.WriteString("READ-ONLY mode; serving only read-only clients\n")
	}
}

func summary(out *bytes.Buffer, src report.Source) {
	member, stats := src.Member(), src.Stats()
	fmt.Fprintf(out, "Latency min/avg/max: %d/%s/%d\n",
		stats.Latency.Min.Milliseconds(), text(report.Millis(stats.Latency.Mean())), stats.Latency.Max.Milliseconds())
	fmt.Fprintf(out, "Received: %d\nSent: %d\nConnections: %d\nOutstanding: %d\n",
		stats.Received, stats.Sent, stats.Connections, stats.Outstanding)
	fmt.Fprintf(out, "Zxid: %v\nMode: %v\nNode count: %d\n", member.Position(stats.Zxid), member.Role, stats.Nodes)
	if sizes := member.Proposals; member.Role == zab.Leading {
		fmt.Fprintf(out, "Proposal sizes last/min/max: %d/%d/%d\n", sizes.Last, sizes.Min, sizes.Max)
	}
}

func mntr(out *bytes.Buffer, src report.Source) {
	writeFields(out, "zk_%s\t%s\n", report.Monitor(src))
}

func envi(out *bytes.Buffer, src report.Source) {
	out.WriteString("Environment:\n")
	writeFields(out, "%s=%s\n", src.Settings().Environment())
}

func conf(out *bytes.Buffer, src report.Source) {
	s, disk := src.Settings(), src.Disk()
	line := func(key string, value any) { fmt.Fprintf(out, "%s=%s\n", key, text(value)) }
	line("clientPort", cmp.Or(s.ClientPort, -1))
	line("secureClientPort", cmp.Or(s.SecureClientPort, -1))
	line("dataDir", s.DataDir)
	line("dataDirSize", disk.DataBytes)
	line("dataLogDir", s.LogDir)
	line("dataLogSize", disk.LogBytes)
	line("tickTime", s.Tick.Milliseconds())
	line("maxClientCnxns", s.MaxClientCnxns)
	line("minSessionTimeout", s.MinSessionTimeout.Milliseconds())
	line("maxSessionTimeout", s.MaxSessionTimeout.Milliseconds())
	line("clientPortListenBacklog", cmp.Or(s.ListenBacklog, -1))
	line("serverId", s.ServerID)
	config := src.Member().Config
	if config == nil {
		return
	}
	self, listed := config.Member(s.ServerID)
	peerType := 0
	if !listed || self.Observer {
		peerType = 1
	}
	line("initLimit", s.InitLimit)
	line("syncLimit", s.SyncLimit)
	line("electionAlg", 3)
	line("electionPort", self.ElectionPort)
	line("quorumPort", self.PeerPort)
	line("peerType", peerType)
	fmt.Fprintf(out, "membership: \n%v", config)
}

func dirs(out *bytes.Buffer, src report.Source) {
	disk := src.Disk()
	fmt.Fprintf(out, "datadir_size: %d\nlogdir_size: %d\n", disk.DataBytes, disk.LogBytes)
}

func hash(out *bytes.Buffer, src report.Source) {
	zxid, digest, err := src.Digest()
	if err != nil {
		fmt.Fprintf(out, "Cannot read the tree: %s\n", text(err))
		return
	}
	fmt.Fprintf(out, "%x: %d\n", uint64(zxid), int64(digest))
}

func writeFields(out *bytes.Buffer, format string, fields []report.Field) {
	for _, field := range fields {
		fmt.Fprintf(out, format, field.Key, text(field.Value))
	}
}

// text keeps a value on one line, and writes fractions as Java does: with a
// point, and without an exponent that parsers would trip over.
func text(value any) string {
	fraction, ok := value.(float64)
	if !ok {
		return report.Printable(fmt.Sprint(value))
	}
	digits := strconv.FormatFloat(fraction, 'f', -1, 64)
	if !strings.Contains(digits, ".") {
		digits += ".0"
	}
	return digits
}
