package report

import "testing"

func TestVisible(t *testing.T) {
	for _, c := range []struct {
		text  string
		limit int
		want  string
	}{
		{"a <b> & 'c'\\", 99, "a <b> & 'c'\\"},
		{"naïve 行\ufffd\n\t🙂", 99, "naïve 行\ufffd\n\t🙂"},
		{"\x00\r\x1b\x7f\u0085", 99, `\x00\r\x1b\x7f\u0085`},
		{"\xff\xe8\xa1 \xed\xa0\x80", 99, `\xff\xe8\xa1 \xed\xa0\x80`},
		{"\u202e\u2066\u200b\u2028\ufeff\U000e0041", 99, `\u202e\u2066\u200b\u2028\ufeff\U000e0041`},
		{"abcd", 4, "abcd"},
		{"abcdef", 4, "abcd… (2 more bytes)"},
		{"abc行行", 4, "abc行… (3 more bytes)"},
		{string(make([]byte, 1001)), 4, `\x00… (1,000 more bytes)`},
	} {
		if got := visible(c.text, c.limit); got != c.want {
			t.Errorf("visible(%q, %d) = %q, want %q", c.text, c.limit, got, c.want)
		}
	}
}
