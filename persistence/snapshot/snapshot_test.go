package snapshot

import (
	"bytes"
	"io"
	"testing"

	"github.com/troupe-zk/troupe/persistence/internal/format"
)

func framed(t testing.TB, image []byte) []byte {
	var file bytes.Buffer
	w := NewWriter(&file, 7)
	if _, err := w.Write(image); err != nil || w.Close() != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func unframed(file []byte) ([]byte, error) {
	r, err := NewReader(bytes.NewReader(file), "test")
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}

func TestImagesOfAnySizeComeBack(t *testing.T) {
	for _, size := range []int{0, 1, maxChunk, 2*maxChunk + 1} {
		image := bytes.Repeat([]byte{9}, size)
		if got, err := unframed(framed(t, image)); err != nil || !bytes.Equal(got, image) {
			t.Errorf("%d bytes came back as %d, %v", size, len(got), err)
		}
	}
}

func TestEveryCutIsDamage(t *testing.T) {
	file := framed(t, []byte("an image"))
	for size := range len(file) {
		if _, err := unframed(file[:size]); !format.IsDamage(err) {
			t.Errorf("cut to %d bytes, it gave %v", size, err)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(framed(f, []byte("an image")))
	f.Fuzz(func(t *testing.T, file []byte) {
		if image, _ := unframed(file); len(image) > len(file) {
			t.Fatalf("%d bytes gave an image of %d", len(file), len(image))
		}
	})
}
