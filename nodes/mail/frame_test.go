package mail

import (
	"bufio"
	"bytes"
	"testing"
)

func FuzzReadFrame(f *testing.F) {
	f.Add(frame{kind: frameCall, id: 7, name: "name", body: []byte("body")}.appendTo(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := readFrame(bufio.NewReader(bytes.NewReader(data)))
		if err == nil && !bytes.HasPrefix(data, got.appendTo(nil)) {
			t.Errorf("%+v does not encode to the bytes it came from", got)
		}
	})
}
