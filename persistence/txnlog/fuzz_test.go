package txnlog

import (
	"errors"
	"testing"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// FuzzPayload gives any payload a good checksum, so as to reach the code behind that.
func FuzzPayload(f *testing.F) {
	var e pack.Encoder
	(&zab.Record{Zxid: 1, Body: []byte("one")}).Encode(&e)
	(&zab.Record{Zxid: 2, Prev: 1}).Encode(&e)
	f.Add(e.Buf, uint64(2))
	f.Fuzz(func(t *testing.T, payload []byte, last uint64) {
		opts := Options{FS: vfs.NewDisk().Mount(), Dir: "/", Prefix: "log-", Salt: func() uint32 { return 7 }, Log: new(zerolog.Logger)}
		log, err := Create(opts, 0)
		if err != nil {
			t.Fatal(err)
		}
		log.out.Buf, log.appended = append(log.out.Buf, payload...), zab.History{Base: zab.Zxid(last)}
		if err := log.write(false); err != nil {
			t.Fatal(err)
		}
		found, err := Open(opts, 0)
		if err != nil {
			return
		}
		cursor, err := found.Read(0)
		records, readErr := cursor.Next(Oldest, 1<<30)
		if err = errors.Join(err, readErr, zab.CheckRun(0, records)); err != nil || uint64(len(records)) != found.History().Len() {
			t.Fatalf("a log that opened with %v gave %d records, %v", found.History(), len(records), err)
		}
	})
}
