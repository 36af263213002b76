package mail

import (
	"bufio"
	"bytes"
	"testing"
)

func FuzzReadFrame(f *testing.F) {
	f.Add(textFrame(frameCall, 7, "name", "body").bytes)
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := readFrame(bufio.NewReader(bytes.NewReader(data)))
		if err == nil && !bytes.HasPrefix(data, textFrame(got.kind(), got.id(), string(got.name()), string(got.body())).bytes) {
			t.Errorf("%+v does not encode to the bytes it came from", got)
		}
	})
}
