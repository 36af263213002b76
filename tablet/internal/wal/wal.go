// Package wal is the commit log that all the tablets of one server share.
//
// A log belongs to one life of a server and is never reopened for writing. In the
// store it is the directory logs/SERVER, holding:
//
//	000001.log ...  records (package record), each a pb.LogBatch
//	FENCE           a random token; made when the server is declared dead
//	END             one record, a pb.LogEnd; made after FENCE
//
// Fencing needs no clock. The writer syncs, then looks for FENCE, then
// acknowledges. Recovery makes FENCE, then measures the files. So either the writer
// sees the marker, or recovery sees the write.
//
// Each file's first record gives a floor, below which files are no longer needed.
// They are deleted only once that record has passed the same sync and check, so
// recovery can tell a released file from a lost one.
package wal

import (
	"fmt"
	"strconv"
	"strings"
)

const fileSuffix = ".log"

// A logDir is the directory of one log.
type logDir string

func dirOf(server uint64) logDir { return logDir(fmt.Sprintf("logs/%d", server)) }

func (d logDir) file(number uint64) string { return fmt.Sprintf("%s/%06d%s", d, number, fileSuffix) }
func (d logDir) fence() string             { return string(d) + "/FENCE" }
func (d logDir) end() string               { return string(d) + "/END" }

func fileNumber(name string) (uint64, bool) {
	digits, ok := strings.CutSuffix(name, fileSuffix)
	number, err := strconv.ParseUint(digits, 10, 64)
	return number, ok && err == nil
}
