// Package textfile reads the files that people type, however their editors saved them.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// An Error is a mistake at a place in a file. Line and Column count from 1, and
// are 0 where they are not known.
type Error struct {
	File         string
	Line, Column int
	Cause        string
}

func (e *Error) Error() string {
	switch {
	case e.Line == 0:
		return fmt.Sprintf("%s: %s", e.File, e.Cause)
	case e.Column == 0:
		return fmt.Sprintf("%s:%d: %s", e.File, e.Line, e.Cause)
	}
	return fmt.Sprintf("%s:%d:%d: %s", e.File, e.Line, e.Column, e.Cause)
}

// At returns an Error for the given byte of text.
func At(file, text string, offset int, cause string) *Error {
	before := text[:min(max(offset, 0), len(text))]
	line := before[strings.LastIndexByte(before, '\n')+1:]
	return &Error{file, 1 + strings.Count(before, "\n"), 1 + utf8.RuneCountInString(line), cause}
}

// Read returns the text of a file of at most limit bytes, as [Decode] gives it.
func Read(path string, limit int) (string, error) {
	f, err := os.Open(path)
	var data []byte
	if err == nil {
		defer f.Close()
		data, err = io.ReadAll(io.LimitReader(f, int64(limit)+1))
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return "", fmt.Errorf("%s: %w", path, pathErr.Err)
	} else if err != nil {
		return "", err
	}
	if len(data) > limit {
		return "", &Error{File: path, Cause: fmt.Sprintf("the file is larger than the limit of %d KiB", limit>>10)}
	}
	return Decode(path, data)
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// Decode returns UTF-8, UTF-16 or UTF-32 as UTF-8, with no byte-order mark and
// with "\n" for every line end. It does not guess at other encodings.
func Decode(file string, data []byte) (string, error) {
	if wide, unit := detect(data); wide != nil {
		if len(data)%unit != 0 {
			return "", &Error{File: file, Cause: fmt.Sprintf("the file is UTF-%d, and ends in the middle of a character", 8*unit)}
		}
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return "", &Error{File: file, Cause: err.Error()}
		}
	}
	text := lineEnds.Replace(strings.TrimLeft(string(data), "\ufeff"))
	for i, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[i:], "\ufffd") {
			return "", At(file, text, i, fmt.Sprintf("the byte 0x%02x is not UTF-8; save the file as UTF-8", text[i]))
		}
		if r < ' ' && r != '\n' && r != '\t' {
			return "", At(file, text, i, fmt.Sprintf("the control character %U has no place in a text file", r))
		}
	}
	return text, nil
}

// detect knows a wide encoding by its byte-order mark, or else by the zero bytes
// of a first character that is ASCII.
func detect(data []byte) (wide encoding.Encoding, unit int) {
	switch {
	case len(data) >= 4 && data[0] == 0 && data[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case len(data) >= 4 && data[2] == 0 && data[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case len(data) >= 2 && data[0] == 0, bytes.HasPrefix(data, []byte{0xfe, 0xff}):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	case len(data) >= 2 && data[1] == 0, bytes.HasPrefix(data, []byte{0xff, 0xfe}):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	}
	return nil, 1
}
