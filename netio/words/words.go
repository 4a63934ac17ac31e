// Package words answers ZooKeeper's four-letter words in the formats that
// existing monitors parse, and asks srvr of other servers. It is not for use
// outside Troupe.
package words

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
)

const (
	wordLength = 4
	maskLength = 8
)

type word struct {
	write func(out *bytes.Buffer, src report.Source)
	// always marks a word that is answered without a quorum too.
	always bool
}

var words = map[string]word{
	"conf":   {write: conf},
	"cons":   {write: cons},
	"crst":   {write: crst},
	"dirs":   {write: dirs},
	"dump":   {write: dump},
	"envi":   {write: envi, always: true},
	"gtmk":   {write: gtmk, always: true},
	"hash":   {write: hash},
	"isro":   {write: isro, always: true},
	"mntr":   {write: mntr},
	"ruok":   {write: ruok, always: true},
	selfWord: {write: self, always: true},
	"srst":   {write: srst},
	"srvr":   {write: srvr},
	"stat":   {write: stat},
	"stmk":   {write: gtmk, always: true},
	"wchc":   {write: wchc},
	"wchp":   {write: wchp},
	"wchs":   {write: wchs},
}

// Length says how many bytes the request takes that opens with the first four
// of these, or zero if they are no word.
func Length(first []byte) int {
	if len(first) < wordLength {
		return 0
	}
	if string(first[:wordLength]) == "stmk" {
		return wordLength + maskLength
	}
	if _, known := words[string(first[:wordLength])]; known {
		return wordLength
	}
	return 0
}

// Whitelist is the set of words that a server answers.
type Whitelist map[string]bool

// ParseWhitelist reads 4lw.commands.whitelist, and also returns the entries that
// are no words. srvr and self are always on, and so is isro with read-only mode.
func ParseWhitelist(setting string, readOnlyMode bool) (list Whitelist, unknown []string) {
	list = Whitelist{"srvr": true, selfWord: true, "isro": readOnlyMode}
	for entry := range strings.SplitSeq(setting, ",") {
		entry = strings.TrimSpace(entry)
		switch _, known := words[entry]; {
		case known:
			list[entry] = true
		case entry == "*":
			for name := range words {
				list[name] = true
			}
		case entry != "":
			unknown = append(unknown, entry)
		}
	}
	return list, unknown
}

// Length is as the function of that name, but a word that is not allowed is
// refused without waiting for its argument.
func (w Whitelist) Length(first []byte) int {
	length := Length(first)
	if length > 0 && !w[string(first[:wordLength])] {
		return wordLength
	}
	return length
}

// Answer returns the whole reply to a request of the length that Length gave.
// It is nil, for a bare close, if the request is anything else.
func Answer(src report.Source, allowed Whitelist, request []byte) []byte {
	if length := allowed.Length(request); length == 0 || len(request) < length {
		return nil
	}
	name := string(request[:wordLength])
	switch {
	case !allowed[name]:
		return []byte(name + " is not executed because it is not in the whitelist.\n")
	case !words[name].always && !src.Member().Serving():
		return []byte(report.NotServing + "\n")
	case name == "stmk":
		src.SetTraceMask(int64(binary.BigEndian.Uint64(request[wordLength:])))
	}
	var out bytes.Buffer
	words[name].write(&out, src)
	return out.Bytes()
}

func ruok(out *bytes.Buffer, _ report.Source) { out.WriteString("imok") }

func isro(out *bytes.Buffer, src report.Source) {
	switch src.Member().Role {
	case zab.Looking:
		out.WriteString("null")
	case zab.ReadOnly:
		out.WriteString("ro")
	default:
		out.WriteString("rw")
	}
}

func gtmk(out *bytes.Buffer, src report.Source) { fmt.Fprint(out, src.TraceMask()) }

func crst(out *bytes.Buffer, src report.Source) {
	src.ResetConnectionStats()
	out.WriteString("Connection stats reset.\n")
}

func srst(out *bytes.Buffer, src report.Source) {
	src.ResetStats()
	out.WriteString("Server stats reset.\n")
}
