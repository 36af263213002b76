package main

import (
	"fmt"
	"testing"
)

func TestParseBucket(t *testing.T) {
	for text, want := range map[string]string{
		"https://s3.example/b":         "https://s3.example b ",
		"https://s3.example:9/b/p/q/":  "https://s3.example:9 b p/q",
		"http://[::1]:9000/b":          "http://[::1]:9000 b ",
		"http://localhost/b/p":         "http://localhost b p",
		"http://s3.example/b":          "",
		"http://localhost.example/b":   "",
		"https://s3.example/":          "",
		"https://s3.example/b?x=1":     "",
		"https://me:word@s3.example/b": "",
		"s3.example/b":                 "",
	} {
		var got string
		if b, err := parseBucket(text, ""); err == nil {
			got = fmt.Sprint(b.Endpoint, " ", b.Name, " ", b.Prefix)
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}
